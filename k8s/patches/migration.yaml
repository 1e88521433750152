# Each worker migrates before it starts. Any number may do so at once, and unlike a Job this needs no ordering.
# An upgrade of the index is only begun here. The storage workers carry it out while the relay serves.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          image: rookery
          args: [migrate, --background]
          envFrom:
            - configMapRef:
                name: rookery
            - secretRef:
                name: rookery-secrets
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
