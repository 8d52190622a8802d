# A whole platform for a throwaway cluster that has cert-manager.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: asmon
resources: [../../base, authority.yaml, postgres.yaml, collector.yaml]
images:
  - {name: asmon-ingest, newTag: dev}
  - {name: asmon-compliance, newTag: dev}
  - {name: asmon-settlement, newTag: dev}
  - {name: asmon-notices, newTag: dev}
  - {name: asmon-console, newTag: dev}
patches:
  - path: databases.yaml
  - path: scratch.yaml
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - ASMON_OTLP_ENDPOINT=http://collector:4317
      - ASMON_DOCUMENT_BANNER=DEVELOPMENT SYSTEM
