waves:
  - {targets: "*", batch: 1}
checks:
  - {path: ".../state/mtu", within: 10%, targets: "leaf1,leaf2"}
settle: 0s
timeout: 500ms
on_failure: pause
