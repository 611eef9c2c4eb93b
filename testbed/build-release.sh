#!/bin/bash
# Builds locus as it was at a commit, once, and prints the path of the binary.
#
# usage: build-release.sh COMMIT
set -euo pipefail

commit=${1:?usage: build-release.sh COMMIT}
root=$(realpath "$(dirname "$0")/..")
binary=$root/bin/locus-$commit

if [ ! -x "$binary" ]; then
	git=(git -c safe.directory="$root" -C "$root")
	if ! "${git[@]}" cat-file -e "$commit^{commit}"; then
		echo "This clone's history lacks the release $commit. Run: git fetch --unshallow" >&2
		exit 1
	fi
	source=$(mktemp -d)
	trap 'rm -rf "$source" "$binary.$$"' EXIT
	"${git[@]}" archive "$commit" | tar -x -C "$source"
	CGO_ENABLED=0 "${GO:-go}" build -C "$source" -buildvcs=false -o "$binary.$$" ./cmd/locus
	# A test runs this under sudo.
	[ -O "$root" ] || chown --reference "$root" "$binary.$$" "$root/bin"
	mv "$binary.$$" "$binary"
fi
echo "$binary"
