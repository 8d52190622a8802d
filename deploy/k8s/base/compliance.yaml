# What sets compliance apart. pod.yaml adds what all four share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: compliance
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: compliance}
  template:
    metadata:
      labels: {app.kubernetes.io/name: compliance, app.kubernetes.io/component: service}
    spec:
      serviceAccountName: compliance
      initContainers:
        - name: migrate
          image: asmon-compliance
          command: [python, -m, asmon_compliance, migrate]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: compliance-database, key: url}
      containers:
        - name: service
          image: asmon-compliance
          command: [python, -m, asmon_compliance, serve]
          env:
            - name: ASMON_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: compliance-database, key: url}
          resources:
            requests: {cpu: "1", memory: 1Gi, ephemeral-storage: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: compliance}
      volumes:
        - name: tls
          secret: {secretName: compliance-tls, defaultMode: 288}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: compliance
automountServiceAccountToken: false
---
# Headless, so that callers find every replica and spread their calls.
apiVersion: v1
kind: Service
metadata:
  name: compliance
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: compliance}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: compliance
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: compliance}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: compliance
spec:
  secretName: compliance-tls
  issuerRef: {name: asmon, kind: Issuer}
  commonName: compliance
  subject:
    organizationalUnits: [COMPLIANCE]
  dnsNames: [compliance, localhost]
  usages: [digital signature, server auth, client auth]
  duration: 720h
  renewBefore: 240h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
