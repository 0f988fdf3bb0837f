apiVersion: 1
providers:
  - name: forepace
    type: file
    options:
      path: /etc/grafana/dashboards
