apiVersion: apps/v1
kind: Deployment
metadata:
  name: validator
spec:
  selector:
    matchLabels: { component: validator }
  template:
    metadata:
      labels: { component: validator }
    spec:
      containers:
        - name: rookery
          image: rookery
          args: [validator]
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 1Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: validator
spec:
  maxUnavailable: 1
  # An outage of Redis or OpenSearch makes every pod unready, and should not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { component: validator }
---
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
