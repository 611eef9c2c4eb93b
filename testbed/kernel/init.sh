#!/busybox sh
# The first process of the VM that vm.sh starts.
set -e
export SHARED=/run/shared HOME=/run

while read -r module; do
	/busybox insmod "/$module"
done </modules

/busybox mkdir /machine
/busybox mount -t 9p -o ro,cache=loose,msize=524288 machine /machine
for mount in proc:proc sysfs:sys devtmpfs:dev tmpfs:run; do
	/busybox mount -t "${mount%:*}" none "/machine/${mount#*:}"
done
/busybox mkdir /machine/dev/pts /machine/dev/shm /machine$SHARED
/busybox mount -t tmpfs none /machine/dev/shm
/busybox mount -t devpts none /machine/dev/pts
/busybox mount -t 9p -o msize=524288 shared /machine$SHARED
/busybox ln -s /proc/self/fd /machine/dev/fd

# A checkout under /tmp must stay visible, so there only TMPDIR is writable.
export TMPDIR=/dev/shm
/busybox grep -q '^cd /tmp/' /machine$SHARED/command || /busybox mount -t tmpfs none /machine/tmp

# The root must really change: under a mere chroot, the kernel would not find modprobe.
exec /busybox switch_root /machine /bin/bash -c '
	echo "$SHARED/modprobe" >/proc/sys/kernel/modprobe
	# Until the machine has been up for 10 s, Open vSwitch 3.1.0 counts no CPU, and so starts no thread for upcalls.
	until [ "$(busybox cut -d. -f1 /proc/uptime)" -gt 10 ]; do busybox sleep 1; done
	"$SHARED/modprobe" --all openvswitch mpls_gso && busybox ip link set lo up &&
		setsid --ctty --wait bash "$SHARED/command" <>/dev/ttyS0 >&0 2>&0
	echo $? >"$SHARED/status"
	busybox poweroff -f'
