waves:
  - {targets: leaf1}
  - {targets: "leaf2,leaf3", batch: 50%}
  - {targets: "*", approve: true}
checks:
  - {path: "/interfaces/interface[name=*]/state/mtu", within: 10%}
settle: 200ms
timeout: 1s
