intent: links
x-port: &port {type: ethernetCsmacd, enabled: true, mtu: "${vars.mtu}"}
config:
  "*":
    /interfaces/interface[name=lo0]/config/type: softwareLoopback
    /interfaces/interface[name=lo0]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.loopback}]/config/prefix-length: 32
  role=leaf:
    /interfaces/interface[name=eth1]/config: {<<: *port, description: to spine1}
    /interfaces/interface[name=eth1]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.spine1}]/config/prefix-length: 31
    /interfaces/interface[name=eth2]/config: {<<: *port, description: to spine2}
    /interfaces/interface[name=eth2]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.spine2}]/config/prefix-length: 31
  role=spine:
    /interfaces/interface[name=eth1]/config: {<<: *port, description: to leaf1}
    /interfaces/interface[name=eth1]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.leaf1}]/config/prefix-length: 31
    /interfaces/interface[name=eth2]/config: {<<: *port, description: to leaf2}
    /interfaces/interface[name=eth2]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.leaf2}]/config/prefix-length: 31
    /interfaces/interface[name=eth3]/config: {<<: *port, description: to leaf3}
    /interfaces/interface[name=eth3]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.leaf3}]/config/prefix-length: 31
    /interfaces/interface[name=eth4]/config: {<<: *port, description: to leaf4}
    /interfaces/interface[name=eth4]/subinterfaces/subinterface[index=0]/ipv4/addresses/address[ip=${vars.links.leaf4}]/config/prefix-length: 31
