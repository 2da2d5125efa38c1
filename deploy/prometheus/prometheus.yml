global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: gateway
    static_configs:
      - targets: ["gateway:9410"]
  - job_name: monitor
    static_configs:
      - targets: ["monitor:9410"]
  - job_name: exporter
    static_configs:
      - targets: ["exporter:9410"]
