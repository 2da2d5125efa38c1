"""The site file: which gauges make which sections, and how each is assessed."""
