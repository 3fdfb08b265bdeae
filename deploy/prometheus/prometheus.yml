# For compose.yaml. Give each service, meaning each topic prefix, a job of its own whose name begins with "restrike".
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: restrike
    static_configs:
      - targets: ["restrike:9464", "standby:9464"]
