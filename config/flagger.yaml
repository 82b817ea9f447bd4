# A Flagger canary that Watchfire judges. It goes with kubernetes.yaml. Prometheus must give each pod's series its label
# `app`. Flagger sends no headers of yours, so http.token goes in the metadata.
apiVersion: flagger.app/v1beta1
kind: Canary
metadata:
  name: checkout
  namespace: shop
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: checkout}
  service: {port: 8080}
  analysis:
    interval: 2m
    threshold: 2
    stepWeight: 10
    maxWeight: 50
    webhooks:
      # Marks the change, and begins the monitor shop:checkout.
      - name: watchfire-begin
        type: pre-rollout
        url: http://watchfire.monitoring:9464/hooks/flagger/pre-rollout
        timeout: 30s
        retries: 3
        metadata:
          token: &token replace-with-http-token
          rollout: >-
            {"service": "checkout", "canary": "app=checkout", "baseline": "app=checkout-primary",
             "source": "prometheus", "periodic": {"retire_after": "6h"},
             "monitors": [{"targets": ["error_rate", "request_duration_p99"], "context": ["request_rate"]}]}
      # Fails only if it is unhealthy.
      - name: watchfire-step
        type: rollout
        url: http://watchfire.monitoring:9464/hooks/flagger/rollout
        timeout: 30s
        retries: 3
        metadata: {token: *token}
      # Waits until it is healthy.
      - name: watchfire-promotion
        type: confirm-promotion
        url: http://watchfire.monitoring:9464/hooks/flagger/confirm-promotion
        timeout: 30s
        retries: 3
        metadata: {token: *token}
      # Rolls back at once if it is unhealthy, even while the promotion waits.
      - name: watchfire-rollback
        type: rollback
        url: http://watchfire.monitoring:9464/hooks/flagger/rollback
        timeout: 30s
        metadata: {token: *token}
      - name: watchfire-retire
        type: post-rollout
        url: http://watchfire.monitoring:9464/hooks/flagger/post-rollout
        timeout: 30s
        retries: 3
        metadata: {token: *token}
