package location

import "reflect"

// Adopted reports whether the switch was declared by the marks on its bridge,
// and not by the operator.
func (s *Switch) Adopted() bool { return !s.Declared && s.DPID != 0 }

// AdoptSwitch declares a switch as the marks on its bridge describe it. An
// operator's declaration stays as it is, but gains the dpid if it has none.
func (tx *Tx) AdoptSwitch(name string, spec SwitchSpec) error {
	old := tx.Switch(name)
	declared := old != nil && old.Declared
	if declared {
		if old.DPID != 0 {
			return nil
		}
		dpid := spec.DPID
		spec = old.Spec()
		spec.DPID = dpid
	}
	if err := tx.PutSwitch(name, spec); err != nil {
		return err
	}
	s := *tx.Switch(name)
	s.Declared = declared
	tx.switches.set(name, &s)
	return nil
}

// claimDPID takes a dpid from an adopted switch of another name. An operator's switch keeps it.
func (tx *Tx) claimDPID(s *Switch) error {
	other := tx.SwitchByDPID(s.DPID)
	if other == nil || other.Name == s.Name {
		return nil
	}
	if other.Declared {
		return Refuse(Conflict, "dpid", "%s belongs to switch %q", FormatDPID(s.DPID), other.Name)
	}
	former := *other
	former.DPID = 0
	if former.Prefix == s.Prefix {
		former.Prefix, former.Pinned = 0, false
	}
	tx.switches.set(former.Name, &former)
	return nil
}

// Satisfies reports whether declaring spec would leave the switch as it is.
func (s *Switch) Satisfies(spec SwitchSpec) bool {
	want, err := spec.parse(s.Name)
	return err == nil && reflect.DeepEqual(want.Spec(), s.Spec())
}
