rule_files: [alerts.yaml]
tests:
  - name: a healthy, busy cluster raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_store_up{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_targets{job="lockstep", instance="a"}', values: 6x30}
      - {series: 'lockstep_targets{job="lockstep", instance="b"}', values: 6x30}
      - {series: 'lockstep_targets_mastered{job="lockstep", instance="a"}', values: 2x30}
      - {series: 'lockstep_targets_mastered{job="lockstep", instance="b"}', values: 4x30}
      - {series: 'lockstep_queue_depth{job="lockstep", instance="a"}', values: 3x30}
      - {series: 'lockstep_transactions_total{job="lockstep", instance="a", status="applied"}', values: 0x30}
      - {series: 'lockstep_transactions_total{job="lockstep", instance="b", status="applied"}', values: 0+9x30}
      - {series: 'lockstep_targets_confirming{job="lockstep", instance="a"}', values: 0x30}
      - {series: 'lockstep_read_back_failures_total{job="lockstep", instance="a"}', values: 2x30}
      - {series: 'lockstep_resynchronizations_total{job="lockstep", instance="a"}', values: 0x9 6x20}
      - {series: 'lockstep_rollouts{job="lockstep", instance="a", status="running"}', values: 1x30}
      - {series: 'lockstep_rollouts{job="lockstep", instance="a", status="complete"}', values: 4x30}
      - {series: 'lockstep_approvals_waiting{job="lockstep", instance="a"}', values: 2x30}
      - {series: 'lockstep_intents_overridden{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_webhook_notices_failing{job="lockstep", instance="a"}', values: 0x25 1x4}
      - {series: 'lockstep_requests_refused_total{job="lockstep", instance="a", cause="limit"}', values: 0+1x30}
      - {series: 'lockstep_certificate_expiry_timestamp_seconds{job="lockstep", instance="a"}', values: 2592000x30}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: []}
  - name: a change that awaits confirmation is not stuck
    interval: 1m
    input_series:
      - {series: 'lockstep_queue_depth{job="lockstep", instance="a"}', values: 4x30}
      - {series: 'lockstep_targets_confirming{job="lockstep", instance="a"}', values: 4x30}
      - {series: 'lockstep_transactions_total{job="lockstep", instance="a", status="applied"}', values: 7x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}
  - name: every alert can fire
    interval: 1m
    input_series:
      - {series: 'up{job="lockstep", instance="c"}', values: 0x30}
      - {series: 'lockstep_store_up{job="lockstep", instance="b"}', values: 0x30}
      - {series: 'lockstep_targets{job="lockstep", instance="a"}', values: 6x30}
      - {series: 'lockstep_targets_mastered{job="lockstep", instance="a"}', values: 2x30}
      - {series: 'lockstep_nodes_differing{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_targets_held{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_targets_unreachable{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_targets_drifted{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_queue_depth{job="lockstep", instance="a"}', values: 2000x30}
      - {series: 'lockstep_queue_depth_max{job="lockstep", instance="a"}', values: 2000x30}
      - {series: 'lockstep_transactions_total{job="lockstep", instance="a", status="failed"}', values: 0+9x10 90x20}
      - {series: 'lockstep_targets_confirming{job="lockstep", instance="a"}', values: 0x30}
      - {series: 'lockstep_read_back_failures_total{job="lockstep", instance="a"}', values: 0x9 1x20}
      - {series: 'lockstep_resynchronizations_total{job="lockstep", instance="a"}', values: 0+1x30}
      - {series: 'lockstep_targets_partly_read{job="lockstep", instance="a"}', values: 1x60}
      - {series: 'lockstep_targets_locked{job="lockstep", instance="a"}', values: 1x30}
      - {series: 'lockstep_rollouts{job="lockstep", instance="a", status="failed"}', values: 1x60}
      - {series: 'lockstep_rollouts{job="lockstep", instance="a", status="undone"}', values: 1x60}
      - {series: 'lockstep_rollouts{job="lockstep", instance="a", status="paused"}', values: 1x60}
      - {series: 'lockstep_approvals_waiting{job="lockstep", instance="a"}', values: 1x300}
      - {series: 'lockstep_intents_overridden{job="lockstep", instance="a"}', values: 1x90}
      - {series: 'lockstep_webhook_notices_failing{job="lockstep", instance="a"}', values: 3x30}
      - {series: 'lockstep_requests_refused_total{job="lockstep", instance="a", cause="memory"}', values: 0x9 1x20}
      - {series: 'lockstep_certificate_expiry_timestamp_seconds{job="lockstep", instance="a"}', values: 86400x30}
    promql_expr_test:
      - expr: count(count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[5h])))
        eval_time: 5h
        exp_samples: [{labels: "{}", value: 22}]
