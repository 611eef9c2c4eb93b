#!/bin/bash
# Makes something for QEMU to boot: DIR/vmlinuz, which is Debian's kernel, and DIR/initrd.cpio.
# That holds /busybox, INIT as the first process, and the modules, which /modules lists in the order to load them.
# With no arguments it only fetches the kernel into bin/kernel-vm.
#
# usage: image.sh [DIR INIT MODULE...]
set -euo pipefail

root=$(realpath "$(dirname "$0")/../..")
cache=$(realpath -m "$root/bin/kernel-vm")
PATH=$PATH:/usr/sbin:/sbin

if [ "$(dpkg --print-architecture 2>/dev/null)" != amd64 ]; then
	echo "A VM needs Debian on amd64. With the openvswitch module, the kernel datapath needs none: make test LOCUS_TEST_DATAPATH=system" >&2
	exit 1
fi

# The kernel is unpacked and never installed, so this machine boots as before.
unpack_kernel() {
	local package
	mkdir -p "$cache"
	exec 9<"$cache"
	flock 9
	[ ! -d "$cache/root" ] || return 0
	if ! package=$(apt-cache show --no-all-versions linux-image-amd64 | sed -n 's/^Depends: \([^ ,]*\).*/\1/p') || [ -z "$package" ]; then
		echo "apt knows no linux-image-amd64. Run apt-get update as root, and try again." >&2
		exit 1
	fi
	rm -rf "$cache/partial"
	mkdir "$cache/partial"
	cd "$cache/partial"
	echo "Fetching $package"
	apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package"
	dpkg-deb --extract ./*.deb .
	rm ./*.deb
	[ -e lib ] || ln -s usr/lib lib
	depmod --basedir . "${package#linux-image-}"
	mv "$cache/partial" "$cache/root"
	# A test runs this under sudo.
	[ -O "$root" ] || chown -R --reference "$root" "$cache"
}
[ -d "$cache/root" ] || (unpack_kernel)
[ $# -gt 0 ] || exit 0

out=$1 init=$2
shift 2
release=$(ls "$cache/root/lib/modules")
mkdir "$out/initrd"
install "$(command -v busybox)" "$out/initrd/busybox"
{ ldd "$out/initrd/busybox" 2>/dev/null || true; } | sed -n 's|[^/]*\(/[^ ]*\) (0x.*|\1|p' |
	xargs --no-run-if-empty cp --parents --dereference --target-directory "$out/initrd"
install "$init" "$out/initrd/init"
modprobe --dirname "$cache/root" --set-version "$release" --show-depends --all "$@" |
	while read -r verb module _; do
		if [ "$verb" = insmod ] && [ ! -e "$out/initrd/${module##*/}" ]; then
			cp "$module" "$out/initrd"
			echo "${module##*/}"
		fi
	done >"$out/initrd/modules"
(cd "$out/initrd" && find . | busybox cpio -o -H newc >../initrd.cpio 2>/dev/null)
cp "$cache/root/boot/vmlinuz-$release" "$out/vmlinuz"
