#!/busybox sh
# The first process of a libvirt guest in the tests. It takes a DHCP lease, and echoes TCP on port 7.
set -e

# udhcpc runs this same file when it has a lease.
if [ $$ != 1 ]; then
	[ "$1" = bound ] || exit 0
	/busybox ip link set eth0 mtu "${mtu:-1500}"
	/busybox ip address add "$ip/$mask" dev eth0
	echo "leased $ip/$mask"
	exit 0
fi

while read -r module; do
	/busybox insmod "/$module"
done </modules
/busybox mount -t devtmpfs none /dev
/busybox ip link set eth0 up
/busybox udhcpc -i eth0 -f -q -t 0 -T 1 -O mtu -s /init
exec /busybox nc -ll -p 7 -e /busybox cat
