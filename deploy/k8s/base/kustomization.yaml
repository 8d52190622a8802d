apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: asmon
resources: [shared.yaml, network.yaml, ingest.yaml, compliance.yaml, settlement.yaml, notices.yaml, console.yaml]
patches:
  - path: pod.yaml
    target: {kind: Deployment, labelSelector: app.kubernetes.io/component=service}
configMapGenerator:
  - name: settings
    literals:
      - ASMON_LISTEN_ADDRESS=[::]:50051
      - ASMON_MIGRATE_ON_START=false
      - ASMON_TLS_DIR=/etc/asmon/tls
      - ASMON_BLOCKED_FILE=/etc/asmon/blocked/blocked.txt
      - ASMON_BLOCKED_FILE_OPTIONAL=true
      # These keep within the pods' memory, and within ingest's scratch space.
      - ASMON_MAX_REQUEST_MIB=32
      - ASMON_MAX_FILE_BYTES=8589934592
      - ASMON_MAX_UNPACKED_BYTES=17179869184
      - ASMON_MAX_SCRATCH_BYTES=38654705664
      - ASMON_PROVIDER_QUOTA_MIB=1024
      - ASMON_OPERATOR_QUOTA_MIB=262144
      - ASMON_INGEST_ADDRESS=ingest:50051
      - ASMON_SETTLEMENT_ADDRESS=settlement:50051
      - ASMON_NOTICES_ADDRESS=notices:50051
      # The issuer is an example. The console's address is one for `kubectl port-forward`.
      - ASMON_OIDC_ISSUER=https://login.example.com
      - ASMON_OIDC_AUDIENCE=asmon-console
      - ASMON_PUBLIC_URL=https://localhost:8443
