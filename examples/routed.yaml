# One network behind a routed and two bridged first hops. app sees hv1's MAC
# for every neighbor, while web and db see each other's own. See docs/routed.md.
switches:
  - {name: tor1, role: tor}
  - {name: hv1, role: hypervisor, forwarding: routed}
  - {name: hv2, role: hypervisor, forwarding: bridged}
  - {name: hv3, role: hypervisor, forwarding: bridged}

networks:
  - name: blue
    tenant: acme
    subnets: [10.1.0.0/24, "fd00:1::/64"]

vms:
  - {name: app, network: blue, mac: "52:54:00:00:00:01", ips: [10.1.0.1, "fd00:1::1"], switch: hv1, port: app}
  - {name: web, network: blue, mac: "52:54:00:00:00:02", ips: [10.1.0.2, "fd00:1::2"], switch: hv2, port: web}
  - {name: db, network: blue, mac: "52:54:00:00:00:03", ips: [10.1.0.3, "fd00:1::3"], switch: hv3, port: db}
