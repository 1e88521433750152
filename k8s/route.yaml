# The way in, by the Gateway API. To use a Gateway that you already have, keep only the route and name that as its parent.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: rookery
spec:
  # One of `kubectl get gatewayclass`.
  gatewayClassName: example
  listeners:
    - name: https
      protocol: HTTPS
      port: 443
      hostname: relay.example.com
      tls:
        mode: Terminate
        certificateRefs:
          - name: rookery-tls
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: rookery
spec:
  parentRefs:
    - name: rookery
  hostnames: [relay.example.com]
  rules:
    - backendRefs:
        - name: gateway
          port: 80
      # No limit, since a WebSocket is one request. The relay decides which sockets are dead.
      timeouts:
        request: 0s
