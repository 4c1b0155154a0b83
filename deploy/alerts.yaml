# Prometheus rules. Scrape every daemon, standbys included, under the job "admitd". With several
# shards, give each target a label "shard" that holds its daemon's name.

groups:
  - name: admitd
    rules:
      - alert: AdmitdNoActiveDaemon
        expr: >-
          count by (job, shard) (up{job="admitd"}) unless count by (job, shard) (admitd_active == 1)
          or absent(up{job="admitd"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No daemon owns the state, so no request is answered.

      - alert: AdmitdBrokerUnreachable
        expr: admitd_active == 1 and admitd_broker_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no broker. /readyz gives the cause."

      - alert: AdmitdAnswersRefused
        expr: admitd_answers_refused == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The broker does not let {{ $labels.instance }} publish. Check its access rules."

      - alert: AdmitdStoreFailing
        expr: admitd_active == 1 and admitd_store_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot commit, so requests wait. Check its disk or database."

      - alert: AdmitdDown
        expr: up{job="admitd"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: AdmitdPromisesAtRisk
        expr: admitd_promises_at_risk > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Promises on {{ $labels.resource }} will be late. The status page says why."

      - alert: AdmitdWorkerAbsent
        expr: admitd_unattended == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Jobs wait on {{ $labels.resource }}, or are rejected, for want of a worker."

      - alert: AdmitdLanesVacant
        expr: admitd_vacant_lanes > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.resource }} has {{ $value }} lanes with no worker."

      # A lone broken worker fails every job; in a pool it fails only its share.
      - alert: AdmitdWorkerFailing
        expr: >-
          admitd_failing == 1
          or sum without (how) (increase(admitd_job_endings_total{how="failed"}[10m])) > 3
          and sum without (how) (increase(admitd_job_endings_total{how="failed"}[10m]))
          > 0.1 * sum without (how) (increase(admitd_job_endings_total{how=~"on_time|late|failed"}[10m]))
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Jobs keep failing on {{ $labels.resource }}. The status page has their details and workers."

      - alert: AdmitdPromisesBroken
        expr: 1 - admitd_promises_kept_ratio > 3 * (1 - admitd_confidence_ratio)
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.resource }} breaks three times the share of promises that its confidence allows."

      - alert: AdmitdReconnecting
        expr: increase(admitd_reconnects_total[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing its connection. Does another daemon have its name?"

      - alert: AdmitdSlowCommits
        expr: histogram_quantile(0.9, rate(admitd_commit_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over a tenth of the commits of {{ $labels.instance }} take more than 100 ms."

      - alert: AdmitdRefusingRequests
        expr: rate(admitd_request_errors_total[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps getting bad requests. Read the error topics."

      - alert: AdmitdInterpretedCore
        expr: admitd_build_info{core="interpreted"}
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} runs the slow path. Reinstall it with a C compiler."
