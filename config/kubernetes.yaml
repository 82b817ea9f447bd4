# Two instances that share the work. Build the image from the Dockerfile, set the brokers, and make the tokens:
#   kubectl -n monitoring create secret generic watchfire --from-literal=token=$(openssl rand -hex 24) --from-literal=read-token=$(openssl rand -hex 24)
# Once a changed ConfigMap has reached a pod, this reloads its rules and routes:
#   kubectl -n monitoring exec watchfire-0 -- sh -c 'kill -HUP 1'
# prometheus-rules.yaml expects the scrape job to be named watchfire. Scraping by annotation gives another name, so
# relabel the job there, or change the rules.
apiVersion: v1
kind: ConfigMap
metadata:
  name: watchfire
  namespace: monitoring
data:
  watchfire.toml: |
    [kafka]
    brokers = "kafka:9092"
    instance = { env = "POD_NAME" }

    [state]
    dir = "/var/lib/watchfire/state"

    [http]
    listen = "0.0.0.0:9464"
    url = "https://watchfire.example.com"
    token = { env = "WATCHFIRE_TOKEN" }
    read_token = { env = "WATCHFIRE_READ_TOKEN" }

    [limits]
    max_memory = "1800MiB"

    [log]
    format = "json"

    [[source]]
    topic = "server-metrics"

    # For argo-rollouts.yaml and flagger.yaml.
    [[prometheus]]
    url = "http://prometheus.monitoring:9090"
    host_label = "service"

    [delivery]
    max_age = "1h"
---
# Any instance answers for all, so the console needs no sticky sessions.
apiVersion: v1
kind: Service
metadata:
  name: watchfire
  namespace: monitoring
spec:
  selector: {app.kubernetes.io/name: watchfire}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
# A pod that keeps its name and volume gets its partitions back, and restores them from its own disk.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: watchfire
  namespace: monitoring
spec:
  serviceName: watchfire
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: watchfire}
  template:
    metadata:
      labels: {app.kubernetes.io/name: watchfire}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: watchfire
          image: watchfire:0.1.0
          args: [run, --config, /etc/watchfire/watchfire.toml]
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: WATCHFIRE_TOKEN, valueFrom: {secretKeyRef: {name: watchfire, key: token}}}
            - {name: WATCHFIRE_READ_TOKEN, valueFrom: {secretKeyRef: {name: watchfire, key: read-token}}}
          ports:
            - {name: http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/watchfire, readOnly: true}
            - {name: state, mountPath: /var/lib/watchfire}
      volumes:
        - {name: config, configMap: {name: watchfire}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
