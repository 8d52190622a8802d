apiVersion: v1
kind: Namespace
metadata:
  name: asmon
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
# Signs the certificates of services and parties with the key pair in the secret asmon-authority.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: asmon
spec:
  ca: {secretName: asmon-authority}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: compliance
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: compliance}
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
