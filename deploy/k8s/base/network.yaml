# Everything is denied, and then each edge of the call graph is let through.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-all
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dns
spec:
  podSelector: {}
  policyTypes: [Egress]
  egress:
    - to:
        - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kube-system}}
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ingest
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: ingest}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: compliance}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: settlement}}
      ports:
        - {port: 50051}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: compliance
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: compliance}}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: ingest}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: settlement}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: notices}}
      ports:
        - {port: 50051}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: settlement
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: settlement}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: compliance}}
      ports:
        - {port: 50051}
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: ingest}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: notices}}
      ports:
        - {port: 50051}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: notices
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: notices}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: compliance}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: settlement}}
      ports:
        - {port: 50051}
