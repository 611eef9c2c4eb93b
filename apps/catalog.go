package apps

import (
	"github.com/locus-sdn/locus/apps/internal/core"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Catalog describes each kind of object that a server has. The command line is built from it.
func Catalog() []catalog.Kind {
	kinds, err := core.Kinds(engine.KindsOf(Config{}.all()))
	if err != nil {
		panic(err) // The program was put together wrongly.
	}
	return kinds.Describe()
}
