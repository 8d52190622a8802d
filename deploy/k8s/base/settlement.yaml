# What sets settlement apart. pod.yaml adds what all four share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: settlement
  labels: {app.kubernetes.io/component: service}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: settlement}
  template:
    metadata:
      labels: {app.kubernetes.io/name: settlement, app.kubernetes.io/component: service}
    spec:
      serviceAccountName: settlement
      initContainers:
        - name: migrate
          image: asmon-settlement
          command: [python, -m, asmon_settlement, migrate]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: settlement-database, key: url}
      containers:
        - name: service
          image: asmon-settlement
          command: [python, -m, asmon_settlement, serve]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: settlement-database, key: url}
          resources:
            requests: {cpu: "250m", memory: 512Mi, ephemeral-storage: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: settlement}
      volumes:
        - name: tls
          secret: {secretName: settlement-tls, defaultMode: 288}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: settlement
automountServiceAccountToken: false
---
# Headless, so that callers find every replica and spread their calls.
apiVersion: v1
kind: Service
metadata:
  name: settlement
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: settlement}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: settlement
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: settlement}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: settlement
spec:
  secretName: settlement-tls
  issuerRef: {name: asmon, kind: Issuer}
  commonName: settlement
  subject:
    organizationalUnits: [SETTLEMENT]
  dnsNames: [settlement, localhost]
  usages: [digital signature, server auth, client auth]
  duration: 720h
  renewBefore: 240h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
