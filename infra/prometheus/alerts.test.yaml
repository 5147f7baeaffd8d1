# promtool test rules infra/prometheus/alerts.test.yaml
#
# Each case lists every alert that fires at a time, so it also shows that the others stay quiet.
rule_files: [alerts.yaml]
tests:
  - name: a busy Dibs, whose callers make mistakes
    interval: 1m
    input_series:
      - &up { series: 'up{job="dibs"}', values: 1x60 }
      - { series: 'dibs_open_operations{job="dibs"}', values: 0+2x30 }
      - { series: 'dibs_oldest_open_operation_age_seconds{job="dibs"}', values: 2x30 }
      - { series: 'dibs_mails_total{outcome="bad_recipient"}', values: 0+1x30 }
      - { series: 'dibs_compensations_total{reason="provision_refused"}', values: 0+1x30 }
      - { series: 'dibs_write_outcomes_total{outcome="conflict"}', values: 0+9x30 }
      - { series: 'dibs_http_request_duration_seconds_count{status="409"}', values: 0+9x30 }
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: []

  - name: one process goes, and then the other
    interval: 1m
    input_series:
      - { series: 'up{job="dibs",instance="a"}', values: 1 0x20 }
      - { series: 'up{job="dibs",instance="b"}', values: 1x9 0x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m, exp_samples: [] }
      - expr: *firing
        eval_time: 13m
        exp_samples: [{ labels: '{alertname="DibsDown"}', value: 1 }]

  - name: one provisioner is down, and another refuses much and fails now and then
    interval: 1m
    input_series:
      - *up
      - {
          series: 'dibs_provisioner_call_duration_seconds_count{provisioner="crm",outcome="timeout"}',
          values: 0+5x30,
        }
      - {
          series: 'dibs_provisioner_call_duration_seconds_count{provisioner="login",outcome="failed"}',
          values: 0+1x30,
        }
      - {
          series: 'dibs_provisioner_call_duration_seconds_count{provisioner="login",outcome="refused"}',
          values: 0+50x30,
        }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: count by (alertname, provisioner) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="DibsProvisionerFailing",provisioner="crm"}', value: 1 }

  - name: the database goes
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_open_operations{job="dibs"}', values: 0 0 NaN NaN NaN }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m, exp_samples: [] }
      - expr: *firing
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="DibsDatabaseDown"}', value: 1 }]

  - name: the database fails over for the second time
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_database_failovers{job="dibs"}', values: 1x4 2x50 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 5m
        exp_samples: [{ labels: '{alertname="DibsDatabaseFailedOver"}', value: 1 }]
      - { expr: *firing, eval_time: 40m, exp_samples: [] }

  - name: two processes report one stuck operation
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_oldest_open_operation_age_seconds{instance="a"}', values: 0+50x5 }
      - { series: 'dibs_oldest_open_operation_age_seconds{instance="b"}', values: 0+50x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 2m, exp_samples: [] }
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="DibsOperationStuck"}', value: 1 }]

  - name: operations pile up, and then drain
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_open_operations{job="dibs"}', values: 0+30x20 600-20x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 20m
        exp_samples: [{ labels: '{alertname="DibsOperationsPilingUp"}', value: 1 }]
      - { expr: *firing, eval_time: 30m, exp_samples: [] }

  - name: a webhook falls behind
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_webhook_lag_seconds{endpoint="1",host="a.example"}', values: 0+60x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="DibsWebhookBehind"}', value: 1 }]

  - name: a job stops working
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_job_last_success_age_seconds{name="retentions"}', values: 0+60x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 9m
        exp_samples: [{ labels: '{alertname="DibsCleanupFailing"}', value: 1 }]

  - name: the very first mail fails, and the very first write is given up
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_mails_total{outcome="failed"}', values: 0x4 1x20 }
      - { series: 'dibs_compensations_total{reason="provision_failed"}', values: 0x4 1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 5m
        exp_samples:
          [
            { labels: '{alertname="DibsMailFailing"}', value: 1 },
            { labels: '{alertname="DibsWritesUndone"}', value: 1 },
          ]
      - { expr: *firing, eval_time: 20m, exp_samples: [] }

  - name: one write is slow, and later many are
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_write_outcomes_total{outcome="unfinished"}', values: 0 1x14 2+5x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 12m, exp_samples: [] }
      - expr: *firing
        eval_time: 30m
        exp_samples: [{ labels: '{alertname="DibsWritesSlow"}', value: 1 }]

  - name: a route's first 500, and its second
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_http_request_duration_seconds_count{status="500"}', values: _x5 1x19 2x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 5m
        exp_samples: [{ labels: '{alertname="DibsInternalError"}', value: 1 }]
      - { expr: *firing, eval_time: 20m, exp_samples: [] }
      - expr: *firing
        eval_time: 26m
        exp_samples: [{ labels: '{alertname="DibsInternalError"}', value: 1 }]

  - name: a burst of 503s, and later an outage
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_http_request_duration_seconds_count{status="503"}', values: 0 50x9 60+10x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 7m, exp_samples: [] }
      - expr: *firing
        eval_time: 18m
        exp_samples: [{ labels: '{alertname="DibsUnavailable"}', value: 1 }]

  - name: a system falls behind, refuses a sync, and drifts
    interval: 1m
    input_series:
      - *up
      - { series: 'dibs_link_lag_seconds{provisioner="crm"}', values: 0+60x10 }
      - { series: 'dibs_links{provisioner="crm",state="behind"}', values: 9x10 }
      - { series: 'dibs_links{provisioner="crm",state="refused"}', values: 0x5 1x4 }
      - { series: 'dibs_sync_findings{provisioner="crm",situation="differs"}', values: 0x5 2x4 }
      - { series: 'dibs_sync_failed{provisioner="crm"}', values: 0x5 1x4 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="DibsLinksBehind"}', value: 1 }
          - { labels: '{alertname="DibsLinksNeedRepair"}', value: 1 }
          - { labels: '{alertname="DibsDrift"}', value: 1 }
          - { labels: '{alertname="DibsSyncFailed"}', value: 1 }
