# For a cluster with prometheus-adapter instead of KEDA. Name it in kustomization.yaml in place of keda.yaml.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: validator
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: validator }
  minReplicas: 2
  maxReplicas: 32
  metrics:
    - type: External
      external:
        metric:
          name: nostr_queue_age_seconds
          selector:
            matchLabels: { queue: events }
        # A quarter of a second.
        target: { type: Value, value: 250m }
    - type: External
      external:
        metric:
          name: nostr_queue_age_seconds
          selector:
            matchLabels: { queue: queries }
        # A quarter of a second.
        target: { type: Value, value: 250m }
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
  behavior:
    # A queue also ages while OpenSearch is slow, which more workers do not mend.
    scaleUp:
      policies:
        - { type: Pods, value: 2, periodSeconds: 60 }
    scaleDown:
      policies:
        - { type: Pods, value: 1, periodSeconds: 120 }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: storage
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: storage }
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: External
      external:
        metric:
          name: nostr_queue_age_seconds
          selector:
            matchLabels: { queue: verified }
        # A quarter of a second.
        target: { type: Value, value: 250m }
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
  behavior:
    # A queue also ages while OpenSearch is slow, which more workers do not mend.
    scaleUp:
      policies:
        - { type: Pods, value: 2, periodSeconds: 60 }
    scaleDown:
      policies:
        - { type: Pods, value: 1, periodSeconds: 120 }
