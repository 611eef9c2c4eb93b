# One network over a routed underlay: two hypervisors, and a server behind a
# Linux VTEP that Locus does not manage. See docs/vxlan.md.
switches:
  - {name: hv1, role: hypervisor, vtep: 172.16.1.2, underlay_mtu: 1600}
  - {name: hv2, role: hypervisor, vtep: 172.16.2.2, underlay_mtu: 1600}

networks:
  - name: blue
    tenant: acme
    mode: vxlan
    vni: 77
    subnets: [10.1.0.0/24, "fd00:1::/64"]

vms:
  - {name: web, network: blue, mac: "52:54:00:00:00:01", ips: [10.1.0.1, "fd00:1::1"], switch: hv1, port: web}
  - {name: db, network: blue, mac: "52:54:00:00:00:02", ips: [10.1.0.2, "fd00:1::2"], switch: hv2, port: db}
  - {name: metal, network: blue, mac: "52:54:00:00:00:03", ips: [10.1.0.3, "fd00:1::3"], vtep: 172.16.3.2}
