# Alerts for Dibs, for Prometheus's rule_files. docs/operations.md says what each metric means.
#
# The rules take one Dibs to be one job. Every process reports the same gauges, so those are joined with max.
groups:
  - name: dibs
    rules:
      - alert: DibsDown
        # Change this if your job has another name.
        expr: absent(up{job="dibs"} == 1)
        for: 2m
        labels: { severity: critical, job: dibs }
        annotations:
          summary: No process of Dibs can be scraped. Check the processes, and the API key that Prometheus sends.

      - alert: DibsDatabaseDown
        # Only NaN differs from itself.
        expr: count by (job) (dibs_open_operations != dibs_open_operations)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Dibs cannot read PostgreSQL.

      - alert: DibsOperationStuck
        expr: max by (job) (dibs_oldest_open_operation_age_seconds) > 120
        labels: { severity: critical }
        annotations:
          summary: An operation has blocked its keys for over two minutes. Run "dibs stuck".

      - alert: DibsOperationsPilingUp
        # One process has up to 64 in flight when it is merely busy.
        expr: max by (job) (dibs_open_operations) > 100 and max by (job) (deriv(dibs_open_operations[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Open operations keep growing. The workers or a provisioner are behind.

      - alert: DibsProvisionerFailing
        expr: |
          sum by (job, provisioner) (increase(dibs_provisioner_call_duration_seconds_count{outcome=~"failed|timeout"}[5m]))
          > 0.1 * sum by (job, provisioner) (increase(dibs_provisioner_call_duration_seconds_count[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over a tenth of the calls to {{ $labels.provisioner }} fail or time out. The log has the cause.

      - alert: DibsWebhookBehind
        expr: max by (job, endpoint, host) (dibs_webhook_lag_seconds) > 300
        labels: { severity: warning }
        annotations:
          summary: The webhook at {{ $labels.host }} is over five minutes behind. The console has its last error.

      - alert: DibsCleanupFailing
        # Five times the default of cleanup.every. Raise it with that.
        expr: max by (job, name) (dibs_job_last_success_age_seconds) > 300
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The scheduled job {{ $labels.name }} fails or does not run. See its last run in Temporal.

      - alert: DibsDatabaseFailedOver
        expr: max by (job) (dibs_database_failovers) > max by (job) (min_over_time(dibs_database_failovers[30m]))
        labels: { severity: warning }
        annotations:
          summary: PostgreSQL has failed over. Unless its standby was synchronous, writes may be lost. See docs/failover.md.

      - alert: DibsMailFailing
        expr: sum by (job) (increase(dibs_mails_total{outcome=~"failed|message_refused"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Mail cannot be sent. The log has the cause.

      - alert: DibsWritesUndone
        expr: sum by (job, reason) (increase(dibs_compensations_total{reason=~"provision_failed|cancelled"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Writes are being undone as {{ $labels.reason }}.

      - alert: DibsWritesSlow
        expr: sum by (job) (increase(dibs_write_outcomes_total{outcome=~"service_unavailable|unfinished"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Writes keep getting 202 or 503. Dibs is overloaded, or waits for Temporal or a provisioner.

      - alert: DibsInternalError
        # A route's series begins with its first 500, which increase() cannot see. The second half finds a new series.
        expr: |
          sum by (job) (
            increase(dibs_http_request_duration_seconds_count{status="500"}[10m]) > 0
            or (
              dibs_http_request_duration_seconds_count{status="500"}
              unless dibs_http_request_duration_seconds_count{status="500"} offset 10m
            )
          )
        labels: { severity: warning }
        annotations:
          summary: Dibs has answered 500, which is a bug. The log has its cause.

      - alert: DibsUnavailable
        expr: sum by (job) (rate(dibs_http_request_duration_seconds_count{status="503"}[2m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Dibs keeps answering 503. /readyz says whether PostgreSQL or Temporal is the cause.

      - alert: DibsLinksBehind
        expr: max by (job, provisioner) (dibs_link_lag_seconds) > 300
        labels: { severity: warning }
        annotations:
          summary: The provisioner {{ $labels.provisioner }} is behind. GET /v1/provisioners has its last error.

      - alert: DibsLinksNeedRepair
        expr: max by (job, provisioner, state) (dibs_links{state=~"refused|missing"}) > 0
        labels: { severity: warning }
        annotations:
          summary: Links to {{ $labels.provisioner }} are {{ $labels.state }}, and wait for a person.

      - alert: DibsDrift
        expr: max by (job, provisioner) (dibs_sync_findings) > 0
        labels: { severity: warning }
        annotations:
          summary: The last sync of {{ $labels.provisioner }} found users that are out of step.

      - alert: DibsSyncFailed
        expr: max by (job, provisioner) (dibs_sync_failed) > 0
        labels: { severity: warning }
        annotations:
          summary: The last sync of {{ $labels.provisioner }} failed. GET /v1/provisioners has the cause.
