# What sets notices apart. pod.yaml adds what all four share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: notices
  labels: {app.kubernetes.io/component: service}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: notices}
  template:
    metadata:
      labels: {app.kubernetes.io/name: notices, app.kubernetes.io/component: service}
    spec:
      serviceAccountName: notices
      initContainers:
        - name: migrate
          image: asmon-notices
          command: [python, -m, asmon_notices, migrate]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: notices-database, key: url}
      containers:
        - name: service
          image: asmon-notices
          command: [python, -m, asmon_notices, serve]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: notices-database, key: url}
          resources:
            requests: {cpu: "250m", memory: 256Mi, ephemeral-storage: 1Gi}
            limits: {cpu: "1", memory: 1Gi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: notices}
      volumes:
        - name: tls
          secret: {secretName: notices-tls, defaultMode: 288}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: notices
automountServiceAccountToken: false
---
# Headless, so that callers find every replica and spread their calls.
apiVersion: v1
kind: Service
metadata:
  name: notices
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: notices}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: notices
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: notices}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: notices
spec:
  secretName: notices-tls
  issuerRef: {name: asmon, kind: Issuer}
  commonName: notices
  subject:
    organizationalUnits: [NOTICES]
  dnsNames: [notices, localhost]
  usages: [digital signature, server auth, client auth]
  duration: 720h
  renewBefore: 240h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
