# Two Ethernet sites joined by SARP borders: see docs/sarp.md.
# The borders learn the hosts, so there are no networks or VMs to declare.
switches:
  # Each border of the west is master of one VLAN, and backup for the other.
  - name: west1
    role: border
    peer: west2
    border:
      site: west
      site_port: eth1
      interconnect: [eth2]
      vlans: [10, 20]
      master: [10]
      mac: "02:00:00:00:0a:01"
  - name: west2
    role: border
    peer: west1
    border:
      site: west
      site_port: eth1
      interconnect: [eth2]
      vlans: [10, 20]
      master: [20]
      mac: "02:00:00:00:0a:02"
  # This one could as well be under another controller.
  - name: east
    role: border
    border:
      site: east
      site_port: eth1
      interconnect: [eth2]
      vlans: [10, 20]
      cache_seconds: 10
