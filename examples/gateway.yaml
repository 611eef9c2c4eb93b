# Two tenants with the same subnets, behind one gateway of two members. Each
# tenant leaves by its own VLAN of the members' port ext0. See docs/gateway.md.
switches:
  - {name: tor1, role: tor}
  - {name: hv1, role: hypervisor}
  - {name: hv2, role: hypervisor}
  - {name: gw1, role: tor}
  - {name: gw2, role: tor}

networks:
  - {name: acme-web, tenant: acme, subnets: [10.1.0.0/24, "fd00:1::/64"]}
  - {name: acme-db, tenant: acme, subnets: [10.2.0.0/24, "fd00:2::/64"], mode: mat}
  - {name: beta-web, tenant: beta, subnets: [10.1.0.0/24], dhcp: true}

vms:
  - {name: acme-web, network: acme-web, mac: "52:54:00:00:00:01", ips: [10.1.0.10, "fd00:1::10"], switch: hv1, port: acme-web}
  - {name: acme-db, network: acme-db, mac: "52:54:00:00:00:02", ips: [10.2.0.10, "fd00:2::10"], switch: hv2, port: acme-db}
  - {name: beta-web, network: beta-web, mac: "52:54:00:00:00:03", ips: [10.1.0.10], switch: hv1, port: beta-web}

gateways:
  - name: edge
    members: [{switch: gw1}, {switch: gw2}]
    # The virtual IP of each subnet is its first address, unless ips names another.
    networks:
      - {network: acme-web}
      - {network: acme-db}
      - {network: beta-web}
    outside:
      - tenant: acme
        port: ext0
        vlan: 10
        subnets: [192.0.2.0/24, "2001:db8::/64"]
        ips: [192.0.2.1, "2001:db8::1"]
        real:
          gw1: [192.0.2.2, "2001:db8::2"]
          gw2: [192.0.2.3, "2001:db8::3"]
      - tenant: beta
        port: ext0
        vlan: 20
        subnets: [192.0.2.0/24]
        ips: [192.0.2.1]
        real:
          gw1: [192.0.2.2]
          gw2: [192.0.2.3]
    routes:
      - {tenant: acme, to: 0.0.0.0/0, via: 192.0.2.254}
      - {tenant: acme, to: "::/0", via: "2001:db8::fe"}
      - {tenant: beta, to: 0.0.0.0/0, via: 192.0.2.254}
