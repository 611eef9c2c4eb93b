package engine

// Var is a value of an app's own, of which each engine has one. So functions
// that get only a State can reach it. The engine's lock guards it.
type Var[T any] struct{ _ byte }

// In returns the value in a State's engine. It starts as the zero value.
func (v *Var[T]) In(s State) *T {
	value, found := s.engine.vars.Load(v)
	if !found {
		value, _ = s.engine.vars.LoadOrStore(v, new(T))
	}
	return value.(*T)
}
