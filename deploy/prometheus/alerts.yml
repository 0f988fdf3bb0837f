groups:
  - name: forepace
    rules:
      - alert: ForepaceDown
        expr: up{job="forepace"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: ForepaceLogFailing
        expr: forepace_log_writable == 0
        labels: { severity: critical }
        annotations:
          summary: The event log cannot be written, so every call is refused.

      - alert: ForepaceLogSlow
        expr: histogram_quantile(0.99, rate(forepace_log_flush_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Writes to the event log are slow, and every answer waits for them.

      - alert: ForepaceConfigRejected
        expr: forepace_config_last_reload_successful == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The config file has an error. The old config is in force, but a restart would fail.

      - alert: ForepaceRuleFailing
        expr: increase(forepace_rule_failures_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Rule {{ $labels.rule }} fails when it is evaluated."

      - alert: ForepacePoolAtRisk
        expr: forepace_pool_risk > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Demand on {{ $labels.pool }} is more than it can meet before its reset."

      - alert: ForepacePoolDataStale
        expr: forepace_pool_quality{quality=~"stale|degraded"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The forecast for {{ $labels.pool }} rests on {{ $labels.quality }} data."

      - alert: ForepaceCriticalWorkHeldBack
        expr: sum without (rule, verdict) (increase(forepace_decisions_total{urgency="critical", verdict!="approve"}[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: Critical intents are being throttled or denied.

      - alert: ForepaceProviderRefusing
        expr: increase(forepace_provider_refusals_total{refusal=~"quota_spent|hidden_limit|out_of_money"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.provider }} is refusing calls: {{ $labels.refusal }}."

      - alert: ForepaceBudgetAtRisk
        expr: forepace_budget_risk > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.holder }} will spend its {{ $labels.budget }} budget before the reset."

      - alert: ForepaceBudgetNearlySpent
        expr: forepace_budget_spent / forepace_budget_limit > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.holder }} has spent {{ $value | humanizePercentage }} of its {{ $labels.budget }} budget."

      - alert: ForepaceBudgetOverspent
        expr: forepace_budget_spent - forepace_budget_limit > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.holder }} is {{ $value | humanize }} {{ $labels.unit }} over its {{ $labels.budget }} budget."
