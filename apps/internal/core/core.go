// Package core declares the kinds of object that every Locus has: switches, networks and VMs.
// Package location keeps their records.
//
// It may import resource and what that imports, and no app.
package core

import (
	"errors"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
)

// Kinds returns these kinds, and after them those of some apps.
func Kinds(ofApps []engine.Kind) (resource.Kinds, error) {
	return resource.Join(resource.Kinds{switches, networks, vms}, ofApps)
}

func checkAutomatic(listed []string, possible ...string) error {
	for _, field := range listed {
		if !slices.Contains(possible, field) {
			return location.Refuse(location.Invalid, "automatic", "%q is not one of %q", field, possible)
		}
	}
	return nil
}

// unlessTaken drops the refusal of an automatic value that another object holds.
func unlessTaken(field string, err error) error {
	if refusal, ok := errors.AsType[*location.Error](err); ok && refusal.Cause == location.Conflict && refusal.Field == field {
		return nil
	}
	return err
}

// digest stands for some settings of an object, as a part of its basis. A body whose settings
// still give it has not been edited there, so it does not mean to undo a change since it was read.
func digest(name string, settings ...string) string {
	sum := fnv.New32a()
	for _, text := range append(settings, name) {
		sum.Write(append([]byte(text), 0))
	}
	return fmt.Sprintf("%08x", sum.Sum32())
}
