#!/bin/bash
# Unpacks the Open vSwitch of another Debian release into bin/ovs-VERSION, from the mirror that this machine's apt uses.
# Nothing is installed. The programs in bin/ovs-VERSION/bin run on that release's libraries.
#
# usage: fetch-ovs.sh VERSION
set -euo pipefail

version=${1:-}
case $version in
3.1) suite=bookworm ;;
3.5) suite=trixie ;;
*)
	echo "There is no Open vSwitch '$version' to fetch: choose 3.1 (Debian 12) or 3.5 (Debian 13)." >&2
	exit 2
	;;
esac

target=$(realpath -m "$(dirname "$0")/../bin/ovs-$version")
[ ! -d "$target" ] || exit 0

mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Component: main' | sed -n 1p)
if [ -z "$mirror" ]; then
	echo "apt knows no Debian mirror. This needs Debian, after apt-get update." >&2
	exit 1
fi

mkdir -p "${target%/*}"
work=$(mktemp -d "$target.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/{lists,archives}/partial "$work"/{none,ovs/bin,ovs/root}
touch "$work/status"
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$work/sources.list"

# With lists of its own and nothing counted as installed, apt fetches every library too.
apt=(apt-get -qq -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Dir::Cache="$work"
	-o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts="$work/none" -o Dir::Etc::PreferencesParts="$work/none"
	-o Dir::State="$work" -o Dir::State::Status="$work/status" -o APT::Default-Release=)
echo "Fetching Open vSwitch $version from Debian $suite"
"${apt[@]}" --error-on=any update
"${apt[@]}" install --yes --download-only --no-install-recommends openvswitch-switch
for package in "$work"/archives/*.deb; do
	dpkg-deb --extract "$package" "$work/ovs/root"
done

cd "$work/ovs/root"
libraries=$(dirname usr/lib/*-linux-*/libssl.so.3)
libraries=${libraries#usr/}
loader=$(find . -name 'ld-linux*.so.*' -type f -printf %P -quit)
# Debian chooses among builds of ovs-vswitchd when it installs them, so that one is not in sbin.
for program in usr/bin/ovs* usr/sbin/ovs* usr/lib/openvswitch-switch/ovs-vswitchd; do
	run="\"\$root/$loader\" --library-path \"\$root/usr/$libraries:\$root/$libraries\" "
	[ "$(head -c 2 "$program")" != '#!' ] || run=
	cat >"../bin/${program##*/}" <<-WRAPPER
		#!/bin/sh
		root=\${0%/*}/../root
		export OVS_PKGDATADIR="\$root/usr/share/openvswitch"
		exec $run"\$root/$program" "\$@"
	WRAPPER
done
chmod +x ../bin/*

found=$(../bin/ovs-vswitchd --version | sed -n '1s/.* //p')
if [[ $found != "$version".* ]]; then
	echo "Debian $suite has Open vSwitch $found, not $version." >&2
	exit 1
fi
mv --no-target-directory "$work/ovs" "$target"
