"""The monitor: one engine for each bridge, in a Kafka consumer group."""
