#!/usr/bin/env bash
# Usage: run.sh LOCUS
# Generates a Go client from a server's OpenAPI document, and runs client_test.go with it. This folder is a module of its own, so that Locus does not depend on the generator.
set -euo pipefail
locus=$(realpath "$1")
work=$(mktemp -d)
cp "$(dirname "$0")"/{go.mod,go.sum,client_test.go} "$work"
cd "$work"

"$locus" serve --data data --api 127.0.0.1:0 --openflow 127.0.0.1:0 2>log &
trap 'kill $!; wait; rm -rf "$work"' EXIT
until address=$(grep -oP 'msg=serving api="\K[^"]+' log); do
	kill -0 $! || { cat log >&2; exit 1; }
	sleep 0.1
done
export LOCUS_API=http://$address

"${GO:-go}" tool oapi-codegen -generate types,client -package client "$LOCUS_API/openapi.json" >generated
mv generated client.go
"${GO:-go}" test -count=1 .
