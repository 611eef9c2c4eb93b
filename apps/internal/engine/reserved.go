package engine

// IsReserved reports whether a port has a VM, or an app has reserved it.
func (s State) IsReserved(name, port string) bool { return !(program{s.engine}).MayProbe(name, port) }
