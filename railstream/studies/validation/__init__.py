"""The sources' published values beside ours. Ours are worked out by the product each time."""
