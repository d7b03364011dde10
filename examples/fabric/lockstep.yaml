# Two spines and four leaves, with eBGP on every link. docs/fabric.md explains it.
models:
  openconfig:
    dirs: ["${OPENCONFIG}"]
    modules:
      - openconfig-system
      - openconfig-interfaces
      - openconfig-if-ip
      - openconfig-network-instance
      - openconfig-routing-policy
      - iana-if-type

defaults:
  insecure: true # for simulated devices only
  vars: {ntp: 192.0.2.123, mtu: 9000, domain: fabric.example.net}

targets:
  spine1:
    address: 127.0.0.1:9401
    labels: {role: spine}
    vars:
      asn: 65000
      loopback: 10.0.0.1
      links:
        leaf1: 10.1.1.0
        leaf2: 10.1.2.0
        leaf3: 10.1.3.0
        leaf4: 10.1.4.0
      neighbors:
        - {neighbor-address: 10.1.1.1, config: {peer-as: 65001, peer-group: fabric}}
        - {neighbor-address: 10.1.2.1, config: {peer-as: 65002, peer-group: fabric}}
        - {neighbor-address: 10.1.3.1, config: {peer-as: 65003, peer-group: fabric}}
        - {neighbor-address: 10.1.4.1, config: {peer-as: 65004, peer-group: fabric}}
  spine2:
    address: 127.0.0.1:9402
    labels: {role: spine}
    vars:
      asn: 65000
      loopback: 10.0.0.2
      links:
        leaf1: 10.2.1.0
        leaf2: 10.2.2.0
        leaf3: 10.2.3.0
        leaf4: 10.2.4.0
      neighbors:
        - {neighbor-address: 10.2.1.1, config: {peer-as: 65001, peer-group: fabric}}
        - {neighbor-address: 10.2.2.1, config: {peer-as: 65002, peer-group: fabric}}
        - {neighbor-address: 10.2.3.1, config: {peer-as: 65003, peer-group: fabric}}
        - {neighbor-address: 10.2.4.1, config: {peer-as: 65004, peer-group: fabric}}
  leaf1:
    address: 127.0.0.1:9403
    labels: {role: leaf}
    vars:
      asn: 65001
      loopback: 10.0.1.1
      links: {spine1: 10.1.1.1, spine2: 10.2.1.1}
      neighbors:
        - {neighbor-address: 10.1.1.0, config: {peer-as: 65000, peer-group: fabric}}
        - {neighbor-address: 10.2.1.0, config: {peer-as: 65000, peer-group: fabric}}
  leaf2:
    address: 127.0.0.1:9404
    labels: {role: leaf}
    vars:
      asn: 65002
      loopback: 10.0.1.2
      links: {spine1: 10.1.2.1, spine2: 10.2.2.1}
      neighbors:
        - {neighbor-address: 10.1.2.0, config: {peer-as: 65000, peer-group: fabric}}
        - {neighbor-address: 10.2.2.0, config: {peer-as: 65000, peer-group: fabric}}
  leaf3:
    address: 127.0.0.1:9405
    labels: {role: leaf}
    vars:
      asn: 65003
      loopback: 10.0.1.3
      links: {spine1: 10.1.3.1, spine2: 10.2.3.1}
      neighbors:
        - {neighbor-address: 10.1.3.0, config: {peer-as: 65000, peer-group: fabric}}
        - {neighbor-address: 10.2.3.0, config: {peer-as: 65000, peer-group: fabric}}
  leaf4:
    address: 127.0.0.1:9406
    labels: {role: leaf}
    vars:
      asn: 65004
      loopback: 10.0.1.4
      links: {spine1: 10.1.4.1, spine2: 10.2.4.1}
      neighbors:
        - {neighbor-address: 10.1.4.0, config: {peer-as: 65000, peer-group: fabric}}
        - {neighbor-address: 10.2.4.0, config: {peer-as: 65000, peer-group: fabric}}
