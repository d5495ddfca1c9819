route:
  receiver: risk-desk
  group_by: [alertname]
  group_wait: 10s
receivers:
  # Alerts show in Alertmanager's own page. To be told, add a channel here, such as:
  #   webhook_configs: [{url: "http://your-service/hook"}]
  - name: risk-desk
