# Rookery's three roles. Redis and OpenSearch are yours to provide. docs/operations.md is the guide.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: rookery

resources:
  - gateway.yaml
  - validator.yaml
  - storage.yaml
  # Or ingress.yaml.
  - route.yaml
  # Or hpa.yaml.
  - keda.yaml

labels:
  - pairs:
      app: rookery
    includeSelectors: true

images:
  - name: rookery
    newName: registry.example.com/rookery
    newTag: 0.1.0

# A change here renames the ConfigMap, which rolls the pods.
configMapGenerator:
  - name: rookery
    literals:
      - RELAY_URL=wss://relay.example.com
      - METRICS_PORT=9100
      - OPENSEARCH_REPLICAS=1
      # Narrow this to the range of the proxy's pods.
      - TRUSTED_PROXIES=10.0.0.0/8

patches:
  - path: patches/pod.yaml
    target:
      kind: Deployment
  - path: patches/migration.yaml
    target:
      kind: Deployment
      name: validator|storage
