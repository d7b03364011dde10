# Scrape every node of one installation under the job "lockstep". What a node reads from the store is the same
# on every node, hence max; counters are each node's own, hence sum.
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
        # A change that awaits confirmation stays in its targets' queues, and is not stuck.
        expr: max by (job) (lockstep_queue_depth - lockstep_targets_confirming) > 0 and sum by (job) (rate(lockstep_transactions_total[5m])) == 0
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
      - alert: LockstepReadBackFailed
        expr: sum by (job) (increase(lockstep_read_back_failures_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A device acknowledged a change and does not show it; see \"lockstep drift\"."}
      - alert: LockstepDevicesKeepLosingConfiguration
        expr: sum by (job) (increase(lockstep_resynchronizations_total[1h])) > max by (job) (lockstep_targets) + 3
        labels: {severity: warning}
        annotations: {summary: "Devices need their configuration again and again; \"lockstep log\" names them."}
      - alert: LockstepTargetsPartlyRead
        expr: max by (job) (lockstep_targets_partly_read) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} cannot give a part of their configuration; \"lockstep targets\" says which."}
      - alert: LockstepTargetsLocked
        expr: max by (job) (lockstep_targets_locked) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Changes wait for {{ $value }} that somebody else has locked; \"lockstep show\" says who."}
      - alert: LockstepRolloutFailed
        expr: max by (job) (lockstep_rollouts{status="failed"}) > 0
        labels: {severity: critical}
        annotations: {summary: "A rollout failed, and part of it is still on the devices; see \"lockstep rollout list\"."}
      - alert: LockstepRolloutUndone
        expr: max by (job) (lockstep_rollouts{status="undone"}) > 0
        labels: {severity: warning}
        annotations: {summary: "A rollout was taken back; see \"lockstep rollout list\"."}
      - alert: LockstepRolloutPaused
        expr: max by (job) (lockstep_rollouts{status="paused"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "A rollout is paused; see \"lockstep rollout list\"."}
      - alert: LockstepApprovalsWaiting
        expr: max by (job) (lockstep_approvals_waiting) > 0
        for: 4h
        labels: {severity: info}
        annotations: {summary: "{{ $value }} wait for approval; see \"lockstep rollout list\"."}
      - alert: LockstepIntentsOverridden
        expr: max by (job) (lockstep_intents_overridden) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Plain changes have gone against {{ $value }}; see \"lockstep intent list\"."}
      - alert: LockstepWebhookFailing
        expr: max by (job) (lockstep_webhook_notices_failing) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A webhook does not take its notices; the nodes' logs say which."}
      - alert: LockstepRefusedForMemory
        expr: increase(lockstep_requests_refused_total{cause="memory"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refused a change for want of memory."}
      - alert: LockstepCertificateExpires
        expr: lockstep_certificate_expiry_timestamp_seconds - time() < 14 * 24 * 3600
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The TLS certificate of {{ $labels.instance }} expires within two weeks."}
