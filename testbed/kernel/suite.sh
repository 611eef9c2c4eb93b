#!/bin/bash
# Runs the main end-to-end tests on the kernel datapath, inside the VM of vm.sh.
# Arguments go to the test binary, where a -test.run replaces the choice below.
set -euo pipefail

# The longest tests run in one format, because an emulated machine is slow.
tests=(
	EveryModeWithoutAnNDResponder
	Gateway/mpls Failover/mpls RoutedHops/mpls BordersUnderTwoControllers
	OffloadsOverLinksThatHaveNone PingAndBulkTCP VXLAN GatewayJoinsEveryMode
	TenantsReuseAddresses ForgedFramesReachNoOtherTenant PortSecurity
	BroadcastToManyRacks BroadcastWhenOneToRSendsSeveralCopiesAside Migration/mpls
	PageREADME PageVXLAN PageMininet
)
# Here only the controller answers a solicitation for a gateway. These two kill it.
unsupported='^TestGateway$//^(no_controller|Linux_VTEP)$'

root=$(realpath "$(dirname "$0")/../..")
cd "$root/testbed/e2e"
export LOCUS_TEST_DATAPATH=system LOCUS_TEST_BINARY=$root/bin/locus
run=("$root/bin/e2e.test" -test.v -test.parallel "$(nproc)" -test.skip "$unsupported")
[[ $* != *-test.run* ]] || exec "${run[@]}" "$@"

failed=()
for test in "${tests[@]}"; do
	"${run[@]}" -test.run "^Test${test/\//\$/^}\$" "$@" || failed+=("$test")
done
if [ ${#failed[@]} -gt 0 ]; then
	echo "Failed on the kernel datapath: ${failed[*]}" >&2
	exit 1
fi
echo "All ${#tests[@]} tests passed on the kernel datapath."
