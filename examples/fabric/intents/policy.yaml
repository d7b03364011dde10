intent: policy
config:
  "*":
    /routing-policy/defined-sets/prefix-sets/prefix-set[name=loopbacks]:
      config: {mode: IPV4}
      prefixes:
        prefix:
          - {ip-prefix: 10.0.0.0/16, masklength-range: 32..32}
    /routing-policy/policy-definitions/policy-definition[name=underlay]/statements/statement:
      - name: loopbacks
        conditions: {match-prefix-set: {config: {prefix-set: loopbacks}}}
        actions: {config: {policy-result: ACCEPT_ROUTE}}
      - name: everything-else
        actions: {config: {policy-result: REJECT_ROUTE}}
exclusive:
  - /routing-policy/policy-definitions/policy-definition[name=underlay]
