version: "2"
run:
  timeout: 30m
linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - nolintlint
    - rowserrcheck
    - unconvert
    - usetesting
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/lockstep-config/lockstep]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
