# For the Prometheus operator. Apply it in the daemons' namespace, with the labels that your podMonitorSelector asks for.
# If the daemons have no token, leave out `authorization`.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {name: volstream}
spec:
  selector:
    matchLabels: {app: volstream}
  podTargetLabels: [app]
  podMetricsEndpoints:
    - port: http
      authorization:
        credentials: {name: volstream, key: VOLSTREAM_TOKEN}
