# For `promtool test rules`. Each alert is silent at first, and then fires.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: up{job="forepace", instance="a:7412"}
        values: 1x4 0x30
    alert_rule_test:
      - { alertname: ForepaceDown, eval_time: 5m }
      - alertname: ForepaceDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: forepace, instance: "a:7412", severity: critical }
            exp_annotations:
              summary: "a:7412 cannot be scraped."

  - interval: 1m
    input_series:
      - series: forepace_log_flush_duration_seconds_bucket{le="0.1"}
        values: 0+90x30
      - series: forepace_log_flush_duration_seconds_bucket{le="1"}
        values: 0+100x30
      - series: forepace_log_flush_duration_seconds_bucket{le="+Inf"}
        values: 0+100x30
    alert_rule_test:
      - { alertname: ForepaceLogSlow, eval_time: 5m }
      - alertname: ForepaceLogSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Writes to the event log are slow, and every answer waits for them."

  - interval: 1m
    input_series:
      - series: forepace_config_last_reload_successful
        values: 1x4 0x30
    alert_rule_test:
      - { alertname: ForepaceConfigRejected, eval_time: 4m }
      - alertname: ForepaceConfigRejected
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "The config file has an error. The old config is in force, but a restart would fail."

  - interval: 1m
    input_series:
      - series: forepace_rule_failures_total{rule="night"}
        values: 3x4 4x30
    alert_rule_test:
      - { alertname: ForepaceRuleFailing, eval_time: 4m }
      - alertname: ForepaceRuleFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { rule: night, severity: warning }
            exp_annotations:
              summary: "Rule night fails when it is evaluated."

  - interval: 1m
    input_series:
      - series: forepace_pool_risk{pool="acme/requests"}
        values: 0.5x4 0.95x30
    alert_rule_test:
      - { alertname: ForepacePoolAtRisk, eval_time: 9m }
      - alertname: ForepacePoolAtRisk
        eval_time: 11m
        exp_alerts:
          - exp_labels: { pool: acme/requests, severity: warning }
            exp_annotations:
              summary: "Demand on acme/requests is more than it can meet before its reset."

  - interval: 1m
    input_series:
      - series: forepace_pool_quality{pool="github/core", quality="stale"}
        values: 1x30
    alert_rule_test:
      - { alertname: ForepacePoolDataStale, eval_time: 14m }
      - alertname: ForepacePoolDataStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: { pool: github/core, quality: stale, severity: warning }
            exp_annotations:
              summary: "The forecast for github/core rests on stale data."

  - interval: 1m
    input_series:
      - series: forepace_decisions_total{urgency="critical", verdict="throttle"}
        values: 0x4 1x30
    alert_rule_test:
      - { alertname: ForepaceCriticalWorkHeldBack, eval_time: 4m }
      - alertname: ForepaceCriticalWorkHeldBack
        eval_time: 6m
        exp_alerts:
          - exp_labels: { urgency: critical, severity: critical }
            exp_annotations:
              summary: "Critical intents are being throttled or denied."

  - interval: 1m
    input_series:
      - series: forepace_provider_refusals_total{provider="github", refusal="quota_spent"}
        values: 0x4 1x30
    alert_rule_test:
      - { alertname: ForepaceProviderRefusing, eval_time: 4m }
      - alertname: ForepaceProviderRefusing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { provider: github, refusal: quota_spent, severity: warning }
            exp_annotations:
              summary: "github is refusing calls: quota_spent."

  - interval: 1m
    input_series:
      - series: forepace_log_writable
        values: 1x4 0x30
    alert_rule_test:
      - { alertname: ForepaceLogFailing, eval_time: 4m }
      - alertname: ForepaceLogFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "The event log cannot be written, so every call is refused."

  - interval: 1m
    input_series:
      - series: forepace_budget_limit{budget="money", holder="ci", unit="USD"}
        values: 5x40
      - series: forepace_budget_spent{budget="money", holder="ci", unit="USD"}
        values: 1x9 4.75x9 6.5x20
      - series: forepace_budget_risk{budget="money", holder="ci", unit="USD"}
        values: 0x4 1x35
    alert_rule_test:
      - { alertname: ForepaceBudgetAtRisk, eval_time: 19m }
      - alertname: ForepaceBudgetAtRisk
        eval_time: 21m
        exp_alerts:
          - exp_labels: { budget: money, holder: ci, unit: USD, severity: warning }
            exp_annotations:
              summary: "ci will spend its money budget before the reset."
      - { alertname: ForepaceBudgetNearlySpent, eval_time: 14m }
      - alertname: ForepaceBudgetNearlySpent
        eval_time: 16m
        exp_alerts:
          - exp_labels: { budget: money, holder: ci, unit: USD, severity: warning }
            exp_annotations:
              summary: "ci has spent 95% of its money budget."
      - { alertname: ForepaceBudgetOverspent, eval_time: 19m }
      - alertname: ForepaceBudgetOverspent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { budget: money, holder: ci, unit: USD, severity: critical }
            exp_annotations:
              summary: "ci is 1.5 USD over its money budget."
