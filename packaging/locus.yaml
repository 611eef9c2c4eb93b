# The settings of locus.service. Each key is a flag of `locus serve`: see
# `man locus`. After a change, run `systemctl restart locus`.

# The service can write nowhere else.
data: /var/lib/locus

api: 127.0.0.1:8080

# Switches on other machines need an address of the management network here,
# and TLS: see /usr/share/doc/locus/security.md.
openflow: 127.0.0.1:6653
# switch-cert: /etc/locus/locus-cert.pem
# switch-key: /run/credentials/locus.service/switch-key
# switch-ca: /etc/locus/switchca.pem

# ovsdb: 127.0.0.1:6640
# learn: true
# distribution: sal-push
# log-level: info
# log-format: json
