#!/bin/sh
# Builds a static binary and a .deb into a folder: build.sh DIST. VERSION and GOARCH are optional.
set -eu
umask 022
mkdir -p "${1:?usage: $0 DIST}"
dist=$(cd "$1" && pwd)
cd "$(dirname "$0")/.."
go=${GO:-go}

# The last tag, and what followed it. Later commits sort higher.
describe() {
	tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null) || tag=
	if ! commit=$(TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=+git%cd.%h 2>/dev/null) ||
		git describe --tags --exact-match --match 'v[0-9]*' >/dev/null 2>&1; then
		commit=
	fi
	echo "${tag:-0.0.0}$commit" | tr - '~'
}
version=${VERSION:-$(describe)}
version=${version#v}

target=$("$go" env GOARCH)
case $target in
386) architecture=i386 ;;
arm) architecture=armhf ;;
ppc64le) architecture=ppc64el ;;
*) architecture=$target ;;
esac

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

# build GOOS GOARCH PATH
build() {
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 "$go" build -ldflags "-s -w -X main.packagedVersion=$version" -o "$3" ./cmd/locus
}
build linux "$target" "$dist/locus"

# The program writes its own man page and completions, so one must run here.
locus=$dist/locus
if [ "linux/$target" != "$("$go" env GOHOSTOS)/$("$go" env GOHOSTARCH)" ]; then
	locus=$work/locus
	build "$("$go" env GOHOSTOS)" "$("$go" env GOHOSTARCH)" "$locus"
fi

# generate PATH ARGUMENT...
generate() {
	path=$root/usr/share/$1
	shift
	mkdir -p "${path%/*}"
	"$locus" "$@" >"$path"
}
generate man/man1/locus.1 manual
gzip -9n "$root/usr/share/man/man1/locus.1"
generate bash-completion/completions/locus completion bash
generate zsh/vendor-completions/_locus completion zsh
generate fish/vendor_completions.d/locus.fish completion fish

install -D "$dist/locus" "$root/usr/bin/locus"
install -D -m 644 -t "$root/etc/locus" packaging/locus.yaml
install -D -m 644 -t "$root/lib/systemd/system" packaging/locus.service
mkdir "$root/usr/share/doc"
cp -R docs "$root/usr/share/doc/locus"
cp -R examples "$root/usr/share/doc/locus"
if [ -f LICENSE ]; then
	cp LICENSE "$root/usr/share/doc/locus/copyright"
fi
chmod -R u=rwX,go=rX "$root"

size=$(du -sk "$root" | cut -f1)
sums=$(cd "$root" && find usr lib -type f -exec md5sum {} + | sort -k2)
install -D -t "$root/DEBIAN" packaging/debian/postinst packaging/debian/prerm packaging/debian/postrm
install -m 644 -t "$root/DEBIAN" packaging/debian/conffiles
echo "$sums" >"$root/DEBIAN/md5sums"
sed "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@SIZE@/$size/" packaging/debian/control >"$root/DEBIAN/control"

deb=$dist/locus_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$deb" >/dev/null
printf '%s\n' "$dist/locus" "$deb"
