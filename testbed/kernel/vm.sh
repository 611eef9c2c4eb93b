#!/bin/bash
# Runs a command as root under Debian's kernel in QEMU, with the openvswitch
# module loaded, and exits with its status. With no command it gives a shell.
#
# The guest has no network. It sees this machine's files read-only, and keeps
# what it has once read. Only $SHARED is writable and always fresh.
set -euo pipefail

here=$(dirname "$(realpath "$0")")
cache=$(realpath -m "$here/../../bin/kernel-vm")
PATH=$PATH:/usr/sbin:/sbin

"$here/image.sh"
run=$(mktemp -d "$cache/run.XXXXXX")
trap 'rm -rf "$run"' EXIT
mkdir "$run/shared"

# The initial RAM disk holds just enough to mount this machine's files.
"$here/image.sh" "$run" "$here/init.sh" virtio_pci 9pnet_virtio 9p

# The kernel loads every other module when it first needs it.
printf '#!/bin/bash\nexec %q --dirname %q "$@"\n' "$(command -v modprobe)" "$cache/root" >"$run/shared/modprobe"
chmod +x "$run/shared/modprobe"
[ $# -gt 0 ] || set -- bash
printf 'export PATH=%q\ncd %q && exec %s\n' "$PATH" "$PWD" "${*@Q}" >"$run/shared/command"

# Under emulation the guest's clock counts instructions, so that a slow or busy machine trips no timeout.
machine=(-accel tcg -icount shift=0)
if [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then
	machine=(-accel kvm -cpu host -smp "$(nproc)")
fi
# With norandmaps each run of a program has the same addresses, so QEMU translates it only once.
qemu-system-x86_64 "${machine[@]}" -m 3G -nodefaults -display none -serial stdio -no-reboot \
	-kernel "$run/vmlinuz" -initrd "$run/initrd.cpio" \
	-append 'console=ttyS0 loglevel=3 panic=-1 mitigations=off norandmaps init_on_alloc=0 cryptomgr.notests' \
	-virtfs local,mount_tag=machine,path=/,readonly=on,security_model=none,multidevs=remap \
	-virtfs "local,mount_tag=shared,path=${run//,/,,}/shared,security_model=none"

if [ ! -s "$run/shared/status" ]; then
	echo "The VM stopped before the command ended." >&2
	exit 1
fi
exit "$(cat "$run/shared/status")"
