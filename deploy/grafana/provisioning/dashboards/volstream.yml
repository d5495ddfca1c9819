apiVersion: 1
providers:
  - {name: volstream, type: file, options: {path: /var/lib/grafana/dashboards}}
