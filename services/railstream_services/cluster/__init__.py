"""Kafka: clients, topics, checkpoints and dead letters."""
