message: jumbo frames on the uplinks
changes:
  role=leaf:
    update:
      /interfaces/interface[name=eth0]/config: {name: eth0, mtu: 9000, description: to spine1}
  spine1:
    update:
      /interfaces/interface[name=eth0]/config: {name: eth0, mtu: 9000, description: to leaf1}
      /interfaces/interface[name=eth1]/config: {name: eth1, mtu: 9000, description: to leaf2}
