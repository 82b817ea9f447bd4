# A Rollout of Argo Rollouts, with an analysis step that Watchfire judges. It goes with kubernetes.yaml.
# Copy the secret `watchfire` to this namespace. Prometheus must give each pod's series the labels `service` and
# `rollouts_pod_template_hash`.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: watchfire
  namespace: shop
spec:
  args:
    - name: canary
    - name: stable
    - name: attempt
    - name: token
      valueFrom:
        secretKeyRef: {name: watchfire, key: token}
  metrics:
    - name: verdict
      interval: 5m
      count: 12
      # The first call marks the change, so the first answers are inconclusive. So is each one that Watchfire cannot
      # give. Argo counts them all, and pauses the rollout if there are more than this.
      inconclusiveLimit: 10
      # With both conditions set, an answer that meets neither is inconclusive.
      successCondition: result == "healthy"
      failureCondition: result == "unhealthy"
      provider:
        web:
          method: POST
          url: http://watchfire.monitoring:9464/hooks/argo
          timeoutSeconds: 60
          headers:
            - {key: Content-Type, value: application/json}
            - {key: Authorization, value: "Bearer {{args.token}}"}
          jsonPath: "{$.verdict}"
          body: >-
            {"id": "checkout-{{args.canary}}-{{args.attempt}}", "service": "checkout", "host": "checkout",
             "canary": "rollouts_pod_template_hash={{args.canary}}",
             "baseline": "rollouts_pod_template_hash={{args.stable}}",
             "source": "prometheus", "periodic": {"retire_after": "70m"},
             "monitors": [{"targets": ["error_rate", "request_duration_p99"], "context": ["request_rate"]}]}
---
apiVersion: argoproj.io/v1alpha1
kind: Rollout
metadata:
  name: checkout
  namespace: shop
spec:
  replicas: 5
  selector:
    matchLabels: {app: checkout}
  template:
    metadata:
      labels: {app: checkout}
    spec:
      containers:
        - {name: checkout, image: "checkout:1"}
  strategy:
    canary:
      steps:
        - setWeight: 20
        - analysis:
            templates: [{templateName: watchfire}]
            args:
              - {name: canary, valueFrom: {podTemplateHashValue: Latest}}
              - {name: stable, valueFrom: {podTemplateHashValue: Stable}}
              # A retry has the same hash, and must not get the old verdict. Argo takes this field only with the dot.
              - {name: attempt, valueFrom: {fieldRef: {fieldPath: .metadata.resourceVersion}}}
