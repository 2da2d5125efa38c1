"""Prints the .env file that docker-compose.yml needs."""

import secrets

for name in ("INFLUX_TOKEN", "INFLUX_PASSWORD", "GRAFANA_PASSWORD", "WRITE_TOKEN"):
    print(f"{name}={secrets.token_hex(24)}")
