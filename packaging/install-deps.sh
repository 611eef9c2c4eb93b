#!/bin/sh
# Installs the Debian packages that `make demo`, `test`, `test-kernel` or `bench` needs, and names the missing ones.
set -eu

demo="openvswitch-switch iputils-ping"
test="$demo tshark nftables iproute2 keepalived mininet telnet ethtool iperf dnsmasq-base isc-dhcp-client busybox ndisc6 traceroute etcd-server etcd-client chromium fonts-dejavu-core"
test="$test gcc libc6-dev curl openssl qemu-system-x86 kmod libvirt-daemon libvirt-daemon-driver-qemu libvirt-clients"
bench="$test ovn-central ovn-host"

case ${1:-} in
demo) wanted=$demo ;;
test | test-kernel) wanted=$test ;;
bench) wanted=$bench ;;
*)
	echo "usage: $0 demo|test|test-kernel|bench" >&2
	exit 2
	;;
esac

if ! command -v dpkg-query >/dev/null; then
	echo "This is not Debian, so nothing is installed. You need the equivalents of: $wanted" >&2
	exit 0
fi

missing=
for package in $wanted; do
	if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
		missing="$missing $package"
	fi
done
[ -n "$missing" ] || exit 0

echo "Installing missing Debian packages:$missing"
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
apt="$sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0"
$apt update
$apt install -y --no-install-recommends $missing >/dev/null
