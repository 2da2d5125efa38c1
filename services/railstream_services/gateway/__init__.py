"""Takes readings over HTTP, over MQTT and from a folder, and acknowledges them once they are durable."""
