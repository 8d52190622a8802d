# The console has no database. Operations makes the secret `console`, with the keys cookie-secret and client-secret.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: console
  labels: {app.kubernetes.io/component: console}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: console, app.kubernetes.io/component: console}
    spec:
      serviceAccountName: console
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: console
          image: asmon-console
          command: [python, -m, asmon_console]
          envFrom:
            - configMapRef: {name: settings}
          env:
            - {name: ASMON_LISTEN_ADDRESS, value: "[::]:8443"}
            - {name: ASMON_WEB_TLS_DIR, value: /etc/asmon/web}
            - name: ASMON_COOKIE_SECRET
              valueFrom:
                secretKeyRef: {name: console, key: cookie-secret}
            - name: ASMON_OIDC_CLIENT_SECRET
              valueFrom:
                secretKeyRef: {name: console, key: client-secret}
          ports:
            - {name: https, containerPort: 8443}
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            initialDelaySeconds: 15
            periodSeconds: 30
            timeoutSeconds: 8
            failureThreshold: 10
          readinessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 8
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 250m, memory: 256Mi, ephemeral-storage: 24Gi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/asmon/tls, readOnly: true}
            - {name: web, mountPath: /etc/asmon/web, readOnly: true}
            - {name: issuer, mountPath: /etc/asmon/issuer, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: console-tls, defaultMode: 288}
        - name: web
          secret: {secretName: console-web-tls, defaultMode: 288}
        - name: issuer
          configMap: {name: issuer-authority, optional: true}
        - name: tmp
          emptyDir: {sizeLimit: 24Gi}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: console
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  name: console
spec:
  selector: {app.kubernetes.io/name: console}
  ports:
    - {name: https, port: 443, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: console
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: console}
---
# What the services see. It can call nothing without a person's token.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: console
spec:
  secretName: console-tls
  issuerRef: {name: asmon, kind: Issuer}
  commonName: asmon_console
  subject:
    organizationalUnits: [CONSOLE]
  usages: [digital signature, client auth]
  duration: 720h
  renewBefore: 240h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
---
# What browsers see.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: console-web
spec:
  secretName: console-web-tls
  issuerRef: {name: asmon, kind: Issuer}
  dnsNames: [localhost]
  usages: [digital signature, server auth]
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: console
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: console}}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/component: service}}
      ports:
        - {port: 50051}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: from-console
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: service}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: console}}
      ports:
        - {port: 50051}
---
# The console signs people in there, and each service fetches the issuer's keys. Replace the example range.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-issuer
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [service, console]}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 203.0.113.0/24}
      ports:
        - {port: 443}
