package engine

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/location"
)

// LearnedName returns a free name for a host that is learned.
func (s State) LearnedName(mac location.MAC) string {
	base := fmt.Sprintf("learned-%012x", mac.Uint64())
	name := base
	for n := 2; s.VM(name) != nil; n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	return name
}
