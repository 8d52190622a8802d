# The operators' and providers' networks.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: from-parties
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: service}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - ipBlock: {cidr: 198.51.100.0/24}
      ports:
        - {port: 50051}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-postgres
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: service}}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.0/28}
      ports:
        - {port: 5432}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-collector
spec:
  podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [service, console]}]}
  policyTypes: [Egress]
  egress:
    - to:
        - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: observability}}
      ports:
        - {port: 4317}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: from-people
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: console}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - ipBlock: {cidr: 198.51.100.0/24}
      ports:
        - {port: 8443}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-mail
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: notices}}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.16/28}
      ports:
        - {port: 587}
        - {port: 465}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-time-stamps
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: notices}}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.32/28}
      ports:
        - {port: 443}
---
# cert-manager starts such a pod to prove the console's name by HTTP-01. It serves only the challenge.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-http01-solver
spec:
  podSelector: {matchLabels: {acme.cert-manager.io/http01-solver: "true"}}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 8089}
