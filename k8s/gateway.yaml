apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  selector:
    matchLabels: { component: gateway }
  template:
    metadata:
      labels: { component: gateway }
    spec:
      containers:
        - name: rookery
          image: rookery
          args: [gateway]
          ports:
            - name: relay
              containerPort: 8000
          lifecycle:
            # Lets the proxy stop sending new clients before the gateway stops accepting them.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests: { cpu: "1", memory: 768Mi }
            limits: { memory: 2Gi }
---
# The metrics port is in no Service.
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: { component: gateway }
  ports:
    - name: relay
      port: 80
      targetPort: relay
      appProtocol: kubernetes.io/ws
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gateway
spec:
  maxUnavailable: 1
  # An outage of Redis or OpenSearch makes every pod unready, and should not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { component: gateway }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: gateway
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: gateway }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
  behavior:
    # Removing a gateway makes its clients reconnect.
    scaleDown:
      stabilizationWindowSeconds: 1800
      policies:
        - { type: Pods, value: 1, periodSeconds: 600 }
