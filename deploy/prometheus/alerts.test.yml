# Run with: promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy service raises no alert
    interval: 1m
    input_series:
      - { series: 'up{job="rao-office"}', values: '1x90' }
      - { series: 'rao_ready', values: '1x90' }
      - { series: 'rao_clock_confirmed', values: '1x90' }
      - { series: 'rao_disk_free_bytes', values: '10737418240x90' }
      - { series: 'rao_database_errors_total', values: '3x90' }
      - { series: 'rao_backup_last_success_timestamp_seconds', values: '-86400x90' }
      - { series: 'rao_maintenance_failed{task="backup"}', values: '0x90' }
      - { series: 'rao_checkpoint_refused', values: '0x90' }
      - { series: 'rao_seal_expiry_seconds', values: '31536000x90' }
      - { series: 'rao_seal_replacement_refused', values: '0x90' }
      - { series: 'rao_crl_age_seconds{issuer="CA"}', values: '43200x90' }
      - { series: 'rao_crl_expiry_seconds{issuer="CA"}', values: '43200x90' }
      - { series: 'rao_https_certificate_expiry_seconds{listener="web"}', values: '2592000x90' }
      - { series: 'rao_https_certificate_unusable{listener="web"}', values: '0x90' }
      - { series: 'rao_requests_without_client_total', values: '0x90' }
      - { series: 'rao_outbox_depth{state="waiting"}', values: '0x70 1x20' }
      - { series: 'rao_tokens_total{code="100"}', values: '0x90' }
      - { series: 'rao_sms_total{result="not-sent"}', values: '0x90' }
      - { series: 'rao_identities_total{result="token-excluded"}', values: '0x90' }
      - { series: 'rao_requests_shed_total', values: '0x90' }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 90m, exp_samples: [] }

  - name: each problem raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="rao-office"}', values: '0x90' }
      - { series: 'rao_ready', values: '0x90' }
      - { series: 'rao_clock_confirmed', values: '0x90' }
      - { series: 'rao_disk_free_bytes', values: '1048576x90' }
      - { series: 'rao_database_errors_total', values: '0+1x90' }
      - { series: 'rao_backup_last_success_timestamp_seconds', values: '-259200x90' }
      - { series: 'rao_maintenance_failed{task="backup"}', values: '1x90' }
      - { series: 'rao_checkpoint_refused', values: '1x90' }
      - { series: 'rao_seal_expiry_seconds', values: '2592000x90' }
      - { series: 'rao_seal_replacement_refused', values: '1x90' }
      - { series: 'rao_crl_age_seconds{issuer="CA"}', values: '82800x90' }
      - { series: 'rao_crl_expiry_seconds{issuer="CA"}', values: '3600x90' }
      - { series: 'rao_https_certificate_expiry_seconds{listener="web"}', values: '86400x90' }
      - { series: 'rao_https_certificate_unusable{listener="web"}', values: '1x90' }
      - { series: 'rao_requests_without_client_total', values: '0+1x90' }
      - { series: 'rao_outbox_depth{state="waiting"}', values: '1x90' }
      - { series: 'rao_tokens_total{code="100"}', values: '0+1x90' }
      - { series: 'rao_sms_total{result="not-sent"}', values: '0+1x90' }
      - { series: 'rao_identities_total{result="token-excluded"}', values: '0+1x90' }
      - { series: 'rao_requests_shed_total', values: '0+1x90' }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="RaoDown"}', value: 1 }
          - { labels: '{alertname="RaoNotReady"}', value: 1 }
          - { labels: '{alertname="RaoDatabaseErrors"}', value: 1 }
          - { labels: '{alertname="RaoBackupOverdue"}', value: 1 }
          - { labels: '{alertname="RaoMaintenanceFailed"}', value: 1 }
          - { labels: '{alertname="RaoRegisterNotSealed"}', value: 1 }
          - { labels: '{alertname="RaoSealExpiring"}', value: 1 }
          - { labels: '{alertname="RaoSealReplacementRefused"}', value: 1 }
          - { labels: '{alertname="RaoCrlExpiring"}', value: 1 }
          - { labels: '{alertname="RaoHttpsCertificateExpiring"}', value: 1 }
          - { labels: '{alertname="RaoHttpsCertificateUnusable"}', value: 1 }
          - { labels: '{alertname="RaoProxyNamesNoClient"}', value: 1 }
          - { labels: '{alertname="RaoClockNotConfirmed"}', value: 1 }
          - { labels: '{alertname="RaoDiskNearlyFull"}', value: 1 }
          - { labels: '{alertname="RaoMailStuck"}', value: 1 }
          - { labels: '{alertname="RaoTokensNotDecided"}', value: 1 }
          - { labels: '{alertname="RaoSmsFailing"}', value: 1 }
          - { labels: '{alertname="RaoIdentityWithoutEvidence"}', value: 1 }
          - { labels: '{alertname="RaoOverloaded"}', value: 1 }
