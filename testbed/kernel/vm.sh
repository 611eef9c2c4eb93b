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

if [ "$(dpkg --print-architecture 2>/dev/null)" != amd64 ]; then
	echo "The VM needs Debian on amd64. With the openvswitch module, run: make test LOCUS_TEST_DATAPATH=system" >&2
	exit 1
fi

# The kernel is unpacked and never installed, so this machine boots as before.
unpack_kernel() {
	local package
	package=$(apt-cache show --no-all-versions linux-image-amd64 | sed -n 's/^Depends: \([^ ,]*\).*/\1/p')
	rm -rf "$cache/partial"
	mkdir -p "$cache/partial"
	cd "$cache/partial"
	echo "Fetching $package"
	apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package"
	dpkg-deb --extract ./*.deb .
	rm ./*.deb
	[ -e lib ] || ln -s usr/lib lib
	depmod --basedir . "${package#linux-image-}"
	mv "$cache/partial" "$cache/root"
}
[ -d "$cache/root" ] || (unpack_kernel)
release=$(ls "$cache/root/lib/modules")

run=$(mktemp -d "$cache/run.XXXXXX")
trap 'rm -rf "$run"' EXIT
mkdir "$run/initrd" "$run/shared"

# The initial RAM disk holds just enough to mount this machine's files.
install "$(command -v busybox)" "$run/initrd/busybox"
{ ldd "$run/initrd/busybox" 2>/dev/null || true; } | sed -n 's|[^/]*\(/[^ ]*\) (0x.*|\1|p' |
	xargs --no-run-if-empty cp --parents --dereference --target-directory "$run/initrd"
install "$here/init.sh" "$run/initrd/init"
modprobe --dirname "$cache/root" --set-version "$release" --show-depends --all virtio_pci 9pnet_virtio 9p |
	while read -r verb module _; do
		if [ "$verb" = insmod ] && [ ! -e "$run/initrd/${module##*/}" ]; then
			cp "$module" "$run/initrd"
			echo "${module##*/}"
		fi
	done >"$run/initrd/modules"
(cd "$run/initrd" && find . | busybox cpio -o -H newc >../initrd.cpio 2>/dev/null)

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
	-kernel "$cache/root/boot/vmlinuz-$release" -initrd "$run/initrd.cpio" \
	-append 'console=ttyS0 loglevel=3 panic=-1 mitigations=off norandmaps init_on_alloc=0 cryptomgr.notests' \
	-virtfs local,mount_tag=machine,path=/,readonly=on,security_model=none,multidevs=remap \
	-virtfs "local,mount_tag=shared,path=${run//,/,,}/shared,security_model=none"

if [ ! -s "$run/shared/status" ]; then
	echo "The VM stopped before the command ended." >&2
	exit 1
fi
exit "$(cat "$run/shared/status")"
