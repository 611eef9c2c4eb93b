package e2e

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// userGroupEvents put VMs into closed user groups. Every network has the same groups.
func userGroupEvents(s *storm) stormPart {
	choices := [][]string{nil, nil, {"g1"}, {"g2"}, {"g1", "g2"}, {"g3"}}
	groups := map[*modelVM][]string{}
	return stormPart{
		kinds: []eventKind{{"user-groups", 12, s.onVM((*modelVM).registered, func(vm *modelVM) string {
			groups[vm] = oneOf(s.Rand, choices)
			s.write(http.MethodPatch, "/v1/vms/"+vm.name(), lab.Object{"user_groups": groups[vm]})
			return fmt.Sprint(vm, " to ", groups[vm])
		})}},
		vm: func(vm *modelVM, body lab.Object) { body["user_groups"] = groups[vm] },
		apart: func(a, b *modelVM) bool {
			return len(groups[a]) > 0 && len(groups[b]) > 0 && !slices.ContainsFunc(groups[a], func(g string) bool { return slices.Contains(groups[b], g) })
		},
	}
}
