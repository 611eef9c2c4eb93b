package engine

import "sync"

// memos holds the values that take a look at the whole fabric. An update drops them by replacing a map.
type memos struct{ fabric, networks *sync.Map }

// OfFabric returns compute, with its result kept until a link between ToRs and cores changes, or a switch's record.
func OfFabric[T any](compute func(State) T) func(State) T {
	return memo(compute, func(m memos) *sync.Map { return m.fabric })
}

// OfNetworks returns compute, with its result kept until a network changes.
func OfNetworks[T any](compute func(State) T) func(State) T {
	return memo(compute, func(m memos) *sync.Map { return m.networks })
}

// Readers share the result, and whichever needs it first computes it.
func memo[T any](compute func(State) T, in func(memos) *sync.Map) func(State) T {
	key := new(byte)
	return func(s State) T {
		kept := in(s.engine.memos)
		value, found := kept.Load(key)
		if !found {
			value, _ = kept.LoadOrStore(key, sync.OnceValue(func() T { return compute(s) }))
		}
		return value.(func() T)()
	}
}
