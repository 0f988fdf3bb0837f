global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: forepace
    authorization:
      credentials_file: tokens/prometheus
    static_configs:
      - targets: ["forepace:7412"]
