apiVersion: 1

providers:
  - name: railstream
    folder: railstream
    type: file
    options:
      path: /etc/grafana/dashboards
