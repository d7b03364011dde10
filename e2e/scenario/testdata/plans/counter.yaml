waves:
  - {targets: "*", batch: 1}
checks:
  # The demo's model has no counter, so the state of the MTU stands in for one.
  - {path: "/interfaces/interface[name=*]/state/mtu", grows_by_at_most: 10}
  - {path: /system/state/hostname, keeps: name-before}
settle: 0s
timeout: 500ms
