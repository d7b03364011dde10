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
    promql_expr_test:
      - expr: count(count_over_time(ALERTS{alertstate="firing"}[30m]))
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 10}]
