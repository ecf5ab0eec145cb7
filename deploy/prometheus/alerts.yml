# Alert rules for both programs. Name this file under `rule_files` in prometheus.yml, and call the
# scrape jobs rao-office and idp-raoic. Load only one copy if both packages are installed.
groups:
  - name: spid-rao
    rules:
      - alert: RaoDown
        expr: up{job=~"rao-office|idp-raoic"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the service."

      - alert: RaoNotReady
        expr: rao_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The service cannot do its work. Run `doctor`."

      - alert: RaoDatabaseErrors
        expr: increase(rao_database_errors_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Reads or writes of the database failed. See the log."

      - alert: RaoBackupOverdue
        expr: time() - rao_backup_last_success_timestamp_seconds > 2 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "No good backup is recorded for the last two days. Run `doctor`."

      - alert: RaoMaintenanceFailed
        expr: rao_maintenance_failed == 1
        labels: { severity: critical }
        annotations:
          summary: "The latest backup, checkpoint or verification failed. Run `doctor`."

      - alert: RaoRegisterNotSealed
        expr: rao_checkpoint_refused == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The register's latest entries cannot be sealed. Run `doctor`."

      - alert: RaoSealExpiring
        expr: rao_seal_expiry_seconds < 60 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The seal expires within 60 days. Run `seal request`."

      - alert: RaoSealReplacementRefused
        expr: rao_seal_replacement_refused == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The seal's files hold a seal that cannot be used. Run `seal check`."

      - alert: RaoCrlExpiring
        expr: rao_crl_expiry_seconds < 3 * 86400 and rao_crl_expiry_seconds < (rao_crl_age_seconds + rao_crl_expiry_seconds) / 10
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "A CRL is about to expire, and no new one has been read. Run `doctor`."

      - alert: RaoHttpsCertificateExpiring
        expr: rao_https_certificate_expiry_seconds < 7 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "An HTTPS certificate expires within 7 days."

      - alert: RaoHttpsCertificateUnusable
        expr: rao_https_certificate_unusable == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "An HTTPS certificate cannot be used. Run `doctor`."

      - alert: RaoProxyNamesNoClient
        expr: increase(rao_requests_without_client_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A reverse proxy does not set X-Forwarded-For."

      - alert: RaoClockNotConfirmed
        expr: rao_clock_confirmed == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "No current CRL confirms the clock, so nothing is deleted by age. Run `doctor`."

      - alert: RaoDiskNearlyFull
        expr: rao_disk_free_bytes < 512 * 1024 * 1024
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The disk has less than 512 MiB free."

      - alert: RaoMailStuck
        expr: rao_outbox_depth > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Emails have been waiting or refused for an hour."

      - alert: RaoTokensNotDecided
        expr: increase(rao_tokens_total{code="100"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Tokens got code 100. Run `doctor`."

      - alert: RaoSmsFailing
        expr: increase(rao_sms_total{result=~"not-sent|unconfirmed"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The SMS gateway refused a message, or did not confirm it."

      - alert: RaoIdentityWithoutEvidence
        expr: increase(rao_identities_total{result="token-excluded"}[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "An identity was recorded although its token was excluded. Review it."

      - alert: RaoOverloaded
        expr: increase(rao_requests_shed_total[15m]) > 0 or increase(rao_connections_shed_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Requests or connections were refused under overload."
