apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: self-signed
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: asmon-authority
spec:
  secretName: asmon-authority
  issuerRef: {name: self-signed, kind: Issuer}
  isCA: true
  commonName: asmon development authority
  duration: 43800h
  privateKey: {algorithm: ECDSA, size: 256}
