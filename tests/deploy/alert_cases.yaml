# For `promtool test rules`. ALERTS lists all that fire, so each case also shows that no other does.

rule_files: [alerts.yaml]

tests:
  - name: an active daemon with its standby, and one failover, raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="admitd", instance="a"}', values: 1x5 0 0 1x12 }
      - { series: 'up{job="admitd", instance="b"}', values: 1x20 }
      - { series: 'admitd_active{job="admitd", instance="a"}', values: 1x5 0x14 }
      - { series: 'admitd_active{job="admitd", instance="b"}', values: 0x6 1x13 }
      - { series: 'admitd_broker_connected{job="admitd", instance="a"}', values: 1x5 0x14 }
      - { series: 'admitd_broker_connected{job="admitd", instance="b"}', values: 0x7 1x12 }
      - { series: 'admitd_store_writable{job="admitd", instance="a"}', values: 1x5 0x14 }
      - { series: 'admitd_store_writable{job="admitd", instance="b"}', values: 0x6 1x13 }
      - { series: 'admitd_promises_at_risk{job="admitd", instance="b", resource="gpu"}', values: 0x20 }
      - { series: 'admitd_reconnects_total{job="admitd", instance="b"}', values: 0x10 1x9 }
      - { series: 'admitd_request_errors_total{job="admitd", instance="b"}', values: 0+1x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="b", le="0.1"}', values: 0+95x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="b", le="1.0"}', values: 0+100x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="b", le="+Inf"}', values: 0+100x20 }
      - { series: 'admitd_build_info{job="admitd", instance="b", core="compiled"}', values: 1x20 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: [] }

  - name: one shard is left with only a standby
    interval: 1m
    input_series:
      - { series: 'up{job="admitd", shard="gpus", instance="a"}', values: 0x20 }
      - { series: 'up{job="admitd", shard="gpus", instance="b"}', values: 1x20 }
      - { series: 'up{job="admitd", shard="rigs", instance="c"}', values: 1x20 }
      - { series: 'admitd_active{job="admitd", shard="gpus", instance="b"}', values: 0x20 }
      - { series: 'admitd_active{job="admitd", shard="rigs", instance="c"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname, shard) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AdmitdNoActiveDaemon", shard="gpus"}', value: 1 }
          - { labels: '{alertname="AdmitdDown", shard="gpus"}', value: 1 }

  - name: no daemon is left to scrape
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="AdmitdNoActiveDaemon"}', value: 1 }

  - name: an active daemon has every trouble
    interval: 1m
    input_series:
      - { series: 'up{job="admitd", instance="a"}', values: 1x20 }
      - { series: 'admitd_active{job="admitd", instance="a"}', values: 1x20 }
      - { series: 'admitd_broker_connected{job="admitd", instance="a"}', values: 0x20 }
      - { series: 'admitd_store_writable{job="admitd", instance="a"}', values: 0x20 }
      - { series: 'admitd_promises_at_risk{job="admitd", instance="a", resource="gpu"}', values: 2x20 }
      - { series: 'admitd_answers_refused{job="admitd", instance="a"}', values: 1x20 }
      - { series: 'admitd_reconnects_total{job="admitd", instance="a"}', values: 0+1x20 }
      - { series: 'admitd_request_errors_total{job="admitd", instance="a"}', values: 0+10x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="a", le="0.1"}', values: 0+80x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="a", le="1.0"}', values: 0+100x20 }
      - { series: 'admitd_commit_seconds_bucket{job="admitd", instance="a", le="+Inf"}', values: 0+100x20 }
      - { series: 'admitd_build_info{job="admitd", instance="a", core="interpreted"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AdmitdBrokerUnreachable"}', value: 1 }
          - { labels: '{alertname="AdmitdAnswersRefused"}', value: 1 }
          - { labels: '{alertname="AdmitdStoreFailing"}', value: 1 }
          - { labels: '{alertname="AdmitdPromisesAtRisk"}', value: 1 }
          - { labels: '{alertname="AdmitdReconnecting"}', value: 1 }
          - { labels: '{alertname="AdmitdSlowCommits"}', value: 1 }
          - { labels: '{alertname="AdmitdRefusingRequests"}', value: 1 }
          - { labels: '{alertname="AdmitdInterpretedCore"}', value: 1 }

  - name: each resource has its own trouble with workers, and one has only the odd failure
    interval: 1m
    input_series:
      - { series: 'up{job="admitd", instance="b"}', values: 1x40 }
      - { series: 'admitd_active{job="admitd", instance="b"}', values: 1x40 }
      - { series: 'admitd_unattended{job="admitd", instance="b", resource="left"}', values: 1x40 }
      - { series: 'admitd_vacant_lanes{job="admitd", instance="b", resource="thin"}', values: 2x40 }
      - { series: 'admitd_failing{job="admitd", instance="b", resource="broken"}', values: 1x40 }
      - { series: 'admitd_job_endings_total{job="admitd", instance="b", resource="pool", how="failed"}', values: 0+2x40 }
      - { series: 'admitd_job_endings_total{job="admitd", instance="b", resource="pool", how="on_time"}', values: 0+10x40 }
      - { series: 'admitd_promises_kept_ratio{job="admitd", instance="b", resource="wild"}', values: 0.9x40 }
      - { series: 'admitd_confidence_ratio{job="admitd", instance="b", resource="wild"}', values: 0.99x40 }
      - { series: 'admitd_unattended{job="admitd", instance="b", resource="fine"}', values: 0x38 1 1 }
      - { series: 'admitd_failing{job="admitd", instance="b", resource="fine"}', values: 0x40 }
      - { series: 'admitd_job_endings_total{job="admitd", instance="b", resource="fine", how="failed"}', values: 0+1x40 }
      - { series: 'admitd_job_endings_total{job="admitd", instance="b", resource="fine", how="on_time"}', values: 0+50x40 }
      - { series: 'admitd_promises_kept_ratio{job="admitd", instance="b", resource="fine"}', values: 0.98x40 }
      - { series: 'admitd_confidence_ratio{job="admitd", instance="b", resource="fine"}', values: 0.99x40 }
    promql_expr_test:
      - expr: count by (alertname, resource) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="AdmitdWorkerAbsent", resource="left"}', value: 1 }
          - { labels: '{alertname="AdmitdLanesVacant", resource="thin"}', value: 1 }
          - { labels: '{alertname="AdmitdWorkerFailing", resource="broken"}', value: 1 }
          - { labels: '{alertname="AdmitdWorkerFailing", resource="pool"}', value: 1 }
          - { labels: '{alertname="AdmitdPromisesBroken", resource="wild"}', value: 1 }
