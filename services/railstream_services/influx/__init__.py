"""Results in InfluxDB."""
