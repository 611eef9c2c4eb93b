#!/bin/bash
# Runs the main end-to-end tests on the kernel datapath, inside the VM of vm.sh.
# Arguments go to the test binary, where a -test.run replaces the choice below.
set -euo pipefail

tests=(
	EveryModeWithoutAnNDResponder OffloadsOverLinksThatHaveNone PingAndBulkTCP BroadcastToManyRacks VXLAN
	TenantsReuseAddresses ForgedFramesReachNoOtherTenant PortSecurity
	Migration
)

root=$(realpath "$(dirname "$0")/../..")
cd "$root/testbed/e2e"
export LOCUS_TEST_DATAPATH=system LOCUS_TEST_BINARY=$root/bin/locus
IFS='|'
exec "$root/bin/e2e.test" -test.v -test.parallel "$(nproc)" -test.run "^Test(${tests[*]})\$" "$@"
