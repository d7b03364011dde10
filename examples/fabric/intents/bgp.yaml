intent: bgp
config:
  "*":
    /network-instances/network-instance[name=default]/config/type: DEFAULT_INSTANCE
    /network-instances/network-instance[name=default]/protocols/protocol[identifier=BGP][name=bgp]/bgp:
      global:
        config:
          as: ${vars.asn}
          router-id: ${vars.loopback}
        afi-safis:
          afi-safi:
            - {afi-safi-name: IPV4_UNICAST, config: {enabled: true}}
      peer-groups:
        peer-group:
          - peer-group-name: fabric
            apply-policy:
              config: {import-policy: [underlay], export-policy: [underlay]}
      neighbors:
        neighbor: ${vars.neighbors}
exclusive:
  - /network-instances/network-instance[name=default]/protocols/protocol[identifier=BGP][name=bgp]/bgp/neighbors
