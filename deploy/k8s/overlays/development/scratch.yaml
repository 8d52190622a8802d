# A throwaway cluster has little disk.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ingest
spec:
  template:
    spec:
      containers:
        - name: service
          resources:
            requests: {ephemeral-storage: 2Gi}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 2Gi}
