# Prometheus rules for asmon's metrics, under the names that Prometheus gives OTLP metrics by default.
groups:
  - name: asmon
    rules:
      - alert: AsmonServiceAbsent
        expr: |-
          absent(asmon_ready{service="ingest"})
          or absent(asmon_ready{service="compliance"})
          or absent(asmon_ready{service="settlement"})
          or absent(asmon_ready{service="notices"})
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "No replica of {{ $labels.service }} reports."
          runbook: docs/runbook.md#asmonserviceabsent
      - alert: AsmonReplicaNotReady
        expr: asmon_ready == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "A replica of {{ $labels.service }} is not ready."
          runbook: docs/runbook.md#asmonreplicanotready
      - alert: AsmonHistoryLost
        expr: max by (service) (asmon_history_lost) > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.service }} takes no step, as the databases do not belong together."
          runbook: docs/runbook.md#asmonhistorylost
      - alert: AsmonCallsFailing
        expr: sum by (job, code) (increase(asmon_rpc_duration_seconds_count{code=~"INTERNAL|UNAVAILABLE"}[10m])) > 5
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Calls to {{ $labels.job }} end with {{ $labels.code }}."
          runbook: docs/runbook.md#asmoncallsfailing
      - alert: AsmonReadsSlow
        expr: |-
          histogram_quantile(0.99, sum by (job, le) (
            rate(asmon_rpc_duration_seconds_bucket{method=~".*/(Get|List)[A-Za-z]+", code="OK"}[10m])
          )) > 5
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Reads from {{ $labels.job }} are slow."
          runbook: docs/runbook.md#asmonreadsslow
      - alert: AsmonPartyQueueing
        expr: max by (job, party) (asmon_rpc_open) > 100
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.party }} has {{ $value }} calls open at {{ $labels.job }}."
          runbook: docs/runbook.md#asmonpartyqueueing
      - alert: AsmonJobParked
        expr: max by (job, queue) (asmon_queue_parked) > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.job }} has {{ $value }} parked jobs."
          runbook: docs/runbook.md#asmonjobparked
      - alert: AsmonJobOld
        expr: max by (job, queue) (asmon_queue_oldest_age_s) > 1800
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "A job of {{ $labels.job }} has waited for over 30 minutes."
          runbook: docs/runbook.md#asmonjobold
      - alert: AsmonQueueLong
        expr: max by (job, queue) (asmon_queue_depth) > 500
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.job }} has {{ $value }} jobs in its {{ $labels.queue }} queue."
          runbook: docs/runbook.md#asmonqueuelong
      - alert: AsmonDataOverdue
        expr: max by (dataset) (asmon_data_overdue) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.dataset }} is overdue for {{ $value }} days."
          runbook: docs/runbook.md#asmondataoverdue
      - alert: AsmonStepOverdue
        expr: max by (role) (asmon_steps_overdue) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "The {{ $labels.role }} is late with {{ $value }} steps."
          runbook: docs/runbook.md#asmonstepoverdue
      - alert: AsmonMailDelayed
        expr: max(asmon_mail_unsent{state="DELAYED"}) > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "The mail server has not taken {{ $value }} mails."
          runbook: docs/runbook.md#asmonmaildelayed
