apiVersion: v1
kind: ConfigMap
metadata: {name: volstream}
data:
  volstream.toml: |
    bootstrap = "kafka:9092"
    workers = 2
    # Each pod admits this many books and rejects further ones, but the last pod standing takes over all of them.
    # So for each of replicas * max_books, allow a pod 20 MB of memory and 90 MB of storage.
    # That is over twice what ten years of closes take.
    # Add 0.5Gi of memory for the daemon and for each worker.
    max_books = 160
---
apiVersion: v1
kind: Service
metadata: {name: volstream}
spec:
  # Any pod shows the whole cluster's books: the daemons find each other's pod addresses by themselves.
  # Headless, because each pod's metrics cover only its own books, so each needs its own scrape.
  clusterIP: None
  selector: {app: volstream}
  ports: [{name: http, port: 8750}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: volstream}
spec:
  serviceName: volstream
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: volstream}
  template:
    metadata:
      labels: {app: volstream}
      # A scrape by annotations sends no token. With VOLSTREAM_TOKEN set, remove them, and use kubernetes.yml or
      # podmonitor.yaml from deploy/prometheus.
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8750"}
    spec:
      enableServiceLinks: false # they would arrive as VOLSTREAM_* variables
      terminationGracePeriodSeconds: 40
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: volstream
          image: volstream:0.1.0
          args: [run, --config, /config/volstream.toml]
          ports: [{name: http, containerPort: 8750}]
          envFrom: [{secretRef: {name: volstream, optional: true}}] # VOLSTREAM_KAFKA__PASSWORD, VOLSTREAM_TOKEN
          resources:
            requests: {cpu: "2", memory: 8Gi} # all of it, so that the node has room for a takeover
            limits: {memory: 8Gi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: volstream}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 30Gi}}}
