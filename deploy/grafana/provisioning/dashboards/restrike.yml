apiVersion: 1
providers:
  - name: Restrike
    type: file
    options: {path: /etc/grafana/dashboards}
