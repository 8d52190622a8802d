# What the four services' pods share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    spec:
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: migrate
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: service
          envFrom:
            - configMapRef: {name: settings}
          ports:
            - {name: grpc, containerPort: 50051}
          # The kubelet's own gRPC probe cannot present a certificate.
          startupProbe:
            exec: {command: [python, -m, asmon_kit.probe, live]}
            periodSeconds: 3
            timeoutSeconds: 8
            failureThreshold: 40
          livenessProbe:
            exec: {command: [python, -m, asmon_kit.probe, live]}
            periodSeconds: 30
            timeoutSeconds: 8
          readinessProbe:
            exec: {command: [python, -m, asmon_kit.probe, ready]}
            periodSeconds: 10
            timeoutSeconds: 8
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/asmon/tls, readOnly: true}
            - {name: blocked, mountPath: /etc/asmon/blocked, readOnly: true}
            - {name: issuer, mountPath: /etc/asmon/issuer, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        # Operations makes this ConfigMap by hand. If a manifest declared it, every apply would empty it.
        - name: blocked
          configMap: {name: blocked, optional: true}
        # It is for ASMON_OIDC_CA_FILE, where the issuer of people's tokens is under a private authority.
        - name: issuer
          configMap: {name: issuer-authority, optional: true}
