# Scales on CPU, and on the seconds that messages wait in the queues. Set `serverAddress` to your Prometheus.
# A query with no result counts as a failure, so that a gap in the metrics removes no workers.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: validator
spec:
  scaleTargetRef: { name: validator }
  minReplicaCount: 2
  maxReplicaCount: 32
  triggers:
    - type: prometheus
      metricType: Value
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        query: max(avg_over_time(nostr_queue_age_seconds{namespace="rookery", queue="events"}[1m]))
        threshold: "0.25"
        ignoreNullValues: "false"
    - type: prometheus
      metricType: Value
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        query: max(avg_over_time(nostr_queue_age_seconds{namespace="rookery", queue="queries"}[1m]))
        threshold: "0.25"
        ignoreNullValues: "false"
    - type: cpu
      metricType: Utilization
      metadata: { value: "70" }
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # A queue also ages while OpenSearch is slow, which more workers do not mend.
        scaleUp:
          policies:
            - { type: Pods, value: 2, periodSeconds: 60 }
        scaleDown:
          policies:
            - { type: Pods, value: 1, periodSeconds: 120 }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: storage
spec:
  scaleTargetRef: { name: storage }
  minReplicaCount: 2
  maxReplicaCount: 8
  triggers:
    - type: prometheus
      metricType: Value
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        query: max(avg_over_time(nostr_queue_age_seconds{namespace="rookery", queue="verified"}[1m]))
        threshold: "0.25"
        ignoreNullValues: "false"
    - type: cpu
      metricType: Utilization
      metadata: { value: "70" }
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # A queue also ages while OpenSearch is slow, which more workers do not mend.
        scaleUp:
          policies:
            - { type: Pods, value: 2, periodSeconds: 60 }
        scaleDown:
          policies:
            - { type: Pods, value: 1, periodSeconds: 120 }
