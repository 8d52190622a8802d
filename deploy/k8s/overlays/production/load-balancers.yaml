# Plain TCP: TLS must end in the pod, which reads the caller's certificate.
apiVersion: v1
kind: Service
metadata:
  name: ingest-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: ingest}
  ports:
    - {name: grpc, port: 443, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: compliance-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: compliance}
  ports:
    - {name: grpc, port: 443, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: settlement-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: settlement}
  ports:
    - {name: grpc, port: 443, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: notices-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: notices}
  ports:
    - {name: grpc, port: 443, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: console-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  # A browser's requests then share one renewal of its sign-in.
  sessionAffinity: ClientIP
  selector: {app.kubernetes.io/name: console}
  ports:
    - {name: https, port: 443, targetPort: https}
