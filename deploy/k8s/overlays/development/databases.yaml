# The development server trusts whatever the network policies let through, so there is no password to keep.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ingest
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/ingest", valueFrom: null}
      containers:
        - name: service
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/ingest", valueFrom: null}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: compliance
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/compliance", valueFrom: null}
      containers:
        - name: service
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/compliance", valueFrom: null}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: settlement
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/settlement", valueFrom: null}
      containers:
        - name: service
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/settlement", valueFrom: null}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: notices
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/notices", valueFrom: null}
      containers:
        - name: service
          env:
            - {name: ASMON_DATABASE_URL, value: "postgresql://postgres@postgres/notices", valueFrom: null}
