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
            # Mail is off until there is such a secret.
            - name: ASMON_SMTP_URL
              valueFrom:
                secretKeyRef: {name: mail, key: url, optional: true}
            - name: ASMON_SMTP_PASSWORD
              valueFrom:
                secretKeyRef: {name: mail, key: password, optional: true}
            - name: ASMON_MAIL_FROM
              valueFrom:
                secretKeyRef: {name: mail, key: from, optional: true}
            - {name: ASMON_SIGNING_DIR, value: /etc/asmon/signing}
            # Signatures have no time stamp until there is such a secret.
            - name: ASMON_TIMESTAMP_URL
              valueFrom:
                secretKeyRef: {name: time-stamps, key: url, optional: true}
          volumeMounts:
            - {name: signing, mountPath: /etc/asmon/signing, readOnly: true}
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
        # Without this secret, documents go out unsigned.
        - name: signing
          secret: {secretName: document-signing, defaultMode: 288, optional: true}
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
---
# The key that signs documents and evidence bundles. It can neither serve nor call.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: document-signing
spec:
  secretName: document-signing
  issuerRef: {name: asmon, kind: Issuer}
  commonName: asmon documents
  usages: [digital signature, content commitment]
  duration: 2160h
  renewBefore: 720h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
