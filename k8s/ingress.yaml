# For a cluster with an Ingress controller instead of the Gateway API. Name it in kustomization.yaml in place of route.yaml.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: rookery
  annotations:
    # With any controller, a WebSocket's time-out has to be longer than PING_INTERVAL.
    nginx.ingress.kubernetes.io/proxy-read-timeout: "1200"
    nginx.ingress.kubernetes.io/proxy-send-timeout: "1200"
spec:
  ingressClassName: nginx
  tls:
    - hosts: [relay.example.com]
      secretName: rookery-tls
  rules:
    - host: relay.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: gateway
                port: { name: relay }
