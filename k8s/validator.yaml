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
            requests: { cpu: "1", memory: 768Mi }
            limits: { memory: 1536Mi }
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
