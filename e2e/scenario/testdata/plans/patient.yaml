# Its check holds once the story says so.
waves:
  - {targets: "*", batch: 1}
checks:
  - {path: /system/state/hostname, equals: good}
settle: 0s
timeout: 2m
