#!/bin/bash
# Runs the main end-to-end tests on the kernel datapath, inside the VM of vm.sh.
# Arguments go to the test binary, where a -test.run replaces the choice below.
# A first argument --short keeps to the few that CI has time for.
set -euo pipefail

# The longest tests run in one format, because an emulated machine is slow.
short=(OffloadsOverLinksThatHaveNone StockMininetCarriesTCP PageREADME)
tests=(
	"${short[@]}"
	EveryModeWithoutAnNDResponder
	Gateway/nsh Failover/nsh RoutedHops/nsh BordersUnderTwoControllers Upgrade/from_the_release
	HeaderChangesUnderTraffic OffloadsAtANarrowLink StockLinks/nsh
	PingAndBulkTCP VXLAN GatewayJoinsEveryMode
	Gateway/vxlan GatewayNeedsNoController/mat GatewayFindsSilentHosts/mat
	TenantsReuseAddresses ForgedFramesReachNoOtherTenant PortSecurity
	BroadcastToManyRacks BroadcastWhenOneToRSendsSeveralCopiesAside Migration/nsh
	SALEdge/mat UserGroups/pull BroadcastServer/pull MulticastByMembership/nsh UnderlayGroup/IPv6
	IPv6Addresses/mat AFrameGoesToTheNextHopThatItsSenderChose/mat FragmentsAreMatchedLikeWholePackets/mat
	FanOutToLocations FanOutToVTEPs FanOutToPorts
	DistrictsCarryEachFormat
	PageVXLAN PageMininet
	UplinksOnTheirOwn
)
if [ "${1:-}" = --short ]; then
	tests=("${short[@]}")
	shift
fi

root=$(realpath "$(dirname "$0")/../..")
cd "$root/testbed/e2e"
# The VM reads a program's pages as it needs them, so a new build outside would crash one that runs.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$root/bin/locus" "$root/bin/e2e.test" "$work"
export LOCUS_TEST_DATAPATH=system LOCUS_TEST_BINARY=$work/locus
run=("$work/e2e.test" -test.v -test.parallel "$(nproc)")
if [[ $* == *-test.run* ]]; then
	"${run[@]}" "$@"
	exit
fi

failed=()
log=$work/log
for test in "${tests[@]}"; do
	# A name that matches no test would pass.
	"${run[@]}" -test.run "^Test${test/\//\$/^}\$" "$@" | tee "$log" && grep -qF -- "--- PASS: Test$test (" "$log" || failed+=("$test")
done
if [ ${#failed[@]} -gt 0 ]; then
	echo "Failed on the kernel datapath: ${failed[*]}" >&2
	exit 1
fi
echo "All ${#tests[@]} tests passed on the kernel datapath."
