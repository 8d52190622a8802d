# What sets ingest apart. pod.yaml adds what all four share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ingest
  labels: {app.kubernetes.io/component: service}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: ingest}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ingest, app.kubernetes.io/component: service}
    spec:
      serviceAccountName: ingest
      initContainers:
        - name: migrate
          image: asmon-ingest
          command: [python, -m, asmon_ingest, migrate]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: ingest-database, key: url}
      containers:
        - name: service
          image: asmon-ingest
          command: [python, -m, asmon_ingest, serve]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: ingest-database, key: url}
          resources:
            requests: {cpu: "500m", memory: 1Gi, ephemeral-storage: 41Gi}
            limits: {cpu: "2", memory: 3Gi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: ingest}
      volumes:
        - name: tls
          secret: {secretName: ingest-tls, defaultMode: 288}
        - name: tmp
          emptyDir: {sizeLimit: 40Gi}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: ingest
automountServiceAccountToken: false
---
# Headless, so that callers find every replica and spread their calls.
apiVersion: v1
kind: Service
metadata:
  name: ingest
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: ingest}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ingest
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: ingest}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: ingest
spec:
  secretName: ingest-tls
  issuerRef: {name: asmon, kind: Issuer}
  commonName: ingest
  subject:
    organizationalUnits: [INGEST]
  dnsNames: [ingest, localhost]
  usages: [digital signature, server auth, client auth]
  duration: 720h
  renewBefore: 240h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
