#!/usr/bin/env bash
# Usage: compare.sh COMMIT [TEST FLAGS]
# Runs this tree's walk on a commit and on this tree, and prints where their transcripts first differ.
set -euo pipefail
cd "$(dirname "$0")/../.."
commit=$1
shift
work=$PWD/bin/walk

git cat-file -e "$commit:testbed/walk" || { echo "$commit is from before the walk, or is no commit" >&2; exit 2; }
rm -rf "$work"
mkdir -p "$work/source"
git archive "$commit" | tar -x -C "$work/source"
# Both sides take the same steps, even if the walk has changed since.
for part in walk internal/emulator internal/craft; do
	rm -rf "$work/source/testbed/$part"
	cp -r "testbed/$part" "$work/source/testbed/$part"
done

status=0
transcribe() { "${GO:-go}" test -C "$1" -count=1 ./testbed/walk -run '^TestWalk$' -walk.transcripts "$work/$2" "${@:3}" || status=1; }
transcribe "$work/source" before "$@"
transcribe . after "$@"

total=0 different=0
for after in "$work"/after/*.txt; do
	before=$work/before/${after##*/}
	total=$((total + 1))
	if ! cmp -s "$before" "$after" && ((++different <= 3)); then
		line=$(cmp "$before" "$after" 2>&1 | grep -o '[0-9]*$' || true)
		echo "== ${after##*/}, $(head -n "${line:-1}" "$after" | grep '^step ' | tail -n 1)"
		diff "$before" "$after" | grep '^[<>]' | head -n 10 || true
	fi
done
echo "$different of $total transcripts differ from those of $commit. See: diff -r bin/walk/before bin/walk/after"
((status == 0 && different == 0))
