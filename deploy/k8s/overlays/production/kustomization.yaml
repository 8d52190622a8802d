# Replace every example.com name here, and the example address ranges in network.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: asmon
resources: [../../base, network.yaml, load-balancers.yaml]
images:
  - {name: asmon-ingest, newName: images.example.com/asmon-ingest, newTag: 1.2.0}
  - {name: asmon-compliance, newName: images.example.com/asmon-compliance, newTag: 1.2.0}
  - {name: asmon-settlement, newName: images.example.com/asmon-settlement, newTag: 1.2.0}
  - {name: asmon-notices, newName: images.example.com/asmon-notices, newTag: 1.2.0}
  - {name: asmon-console, newName: images.example.com/asmon-console, newTag: 1.2.0}
patches:
  # An issuer that browsers trust.
  - target: {kind: Certificate, name: console-web}
    patch: |
      - {op: replace, path: /spec/dnsNames, value: [asmon.example.com]}
      - {op: replace, path: /spec/issuerRef, value: {name: public.example.com, kind: ClusterIssuer}}
  - target: {kind: Certificate, name: ingest}
    patch: '[{"op": "add", "path": "/spec/dnsNames/-", "value": "ingest.asmon.example.com"}]'
  - target: {kind: Certificate, name: compliance}
    patch: '[{"op": "add", "path": "/spec/dnsNames/-", "value": "compliance.asmon.example.com"}]'
  - target: {kind: Certificate, name: settlement}
    patch: '[{"op": "add", "path": "/spec/dnsNames/-", "value": "settlement.asmon.example.com"}]'
  - target: {kind: Certificate, name: notices}
    patch: '[{"op": "add", "path": "/spec/dnsNames/-", "value": "notices.asmon.example.com"}]'
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - ASMON_OTLP_ENDPOINT=http://collector.observability:4317
      - ASMON_OIDC_ISSUER=https://login.example.com
      - ASMON_PUBLIC_URL=https://asmon.example.com
