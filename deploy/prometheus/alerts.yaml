# Scrape every node of one installation under the job "lockstep". The gauges of targets and queues are
# the same on every node, hence max; counters are each node's own, hence sum.
groups:
  - name: lockstep
    rules:
      - alert: LockstepNodeDown
        expr: up{job="lockstep"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: LockstepStoreDown
        expr: lockstep_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach the store."}
      - alert: LockstepTargetsWithoutMaster
        expr: max by (job) (lockstep_targets) > sum by (job) (lockstep_targets_mastered)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Some targets have no master; see /readyz of each node."}
      - alert: LockstepNodesDiffer
        expr: max by (job) (lockstep_nodes_differing) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The nodes have different inventories or models; reload them with the same files."}
      - alert: LockstepTargetsHeld
        expr: max by (job) (lockstep_targets_held) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} held; \"lockstep targets\" gives the way out."}
      - alert: LockstepTargetsUnreachable
        expr: max by (job) (lockstep_targets_unreachable) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} unreachable; \"lockstep targets\" says why."}
      - alert: LockstepTargetsDrifted
        expr: max by (job) (lockstep_targets_drifted) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} drifted; see \"lockstep drift\"."}
      - alert: LockstepTransactionsStuck
        expr: max by (job) (lockstep_queue_depth) > 0 and sum by (job) (rate(lockstep_transactions_total[5m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "Transactions wait, and none ends; \"lockstep show\" says for what."}
      - alert: LockstepQueueLong
        expr: max by (job) (lockstep_queue_depth_max) > 1000
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} changes wait for one target."}
      - alert: LockstepChangesRefused
        expr: sum by (job) (increase(lockstep_transactions_total{status="failed"}[15m])) > 5
        labels: {severity: warning}
        annotations: {summary: "Devices keep refusing changes; see \"lockstep log --status failed\"."}
