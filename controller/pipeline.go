package controller

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// Priority orders the flows of a table.
type Priority uint16

// The priorities, from the flow that matches last to the one that matches first.
const (
	Miss Priority = 100 * iota
	Low
	Normal
	High
	Higher
	Top
)

// Table is a declared flow table.
type Table struct {
	ID   uint8
	Name string
}

// Flow returns a flow of the table. With no actions it drops.
func (t Table) Flow(priority Priority, match ofproto.Match, actions ...ofproto.Action) ofproto.Flow {
	return ofproto.Flow{Table: t.ID, Priority: uint16(priority), Match: match, Actions: actions}
}

// Otherwise returns the table's flow for frames that match no other.
func (t Table) Otherwise(actions ...ofproto.Action) ofproto.Flow {
	return t.Flow(Miss, nil, actions...)
}

// Goto continues in the table, which must come after the current one.
func (t Table) Goto() ofproto.Action { return ofproto.Goto{Table: t.ID} }

// Call runs the table and comes back.
func (t Table) Call() ofproto.Action { return ofproto.Resubmit{Table: t.ID} }

// Flag is a declared register of one bit.
type Flag struct{ ofproto.Range }

// On matches frames that have the flag.
func (f Flag) On() ofproto.Cond { return f.Is(1) }

// Off matches frames that lack the flag.
func (f Flag) Off() ofproto.Cond { return f.Is(0) }

// Set gives a frame the flag.
func (f Flag) Set() ofproto.Action { return f.Load(1) }

// Clear takes the flag from a frame.
func (f Flag) Clear() ofproto.Action { return f.Load(0) }

// Bit returns the flag's bit in the value of its whole field, if on is true.
func (f Flag) Bit(on bool) uint64 {
	if !on {
		return 0
	}
	return 1 << f.Offset
}

// Register is a named range of a register.
type Register struct {
	ofproto.Range
	Name string
}

// Pipeline is the tables and registers that a Program uses, each named once.
// Declaring a table number or a register bit twice panics.
type Pipeline struct {
	tables    map[uint8]Table
	registers []Register
}

// Table declares a table.
func (p *Pipeline) Table(id uint8, name string) Table {
	if other, taken := p.tables[id]; taken {
		panic(fmt.Sprintf("tables %s and %s are both number %d", other.Name, name, id))
	}
	if p.tables == nil {
		p.tables = map[uint8]Table{}
	}
	p.tables[id] = Table{id, name}
	return p.tables[id]
}

// Register declares bits of a field.
func (p *Pipeline) Register(name string, field ofproto.Field, offset, bits int) ofproto.Range {
	r := field.Range(offset, bits)
	for _, other := range p.registers {
		if overlap(r, other.Range) {
			panic(fmt.Sprintf("registers %s and %s overlap", other.Name, name))
		}
	}
	p.registers = append(p.registers, Register{r, name})
	return r
}

// overlap knows that reg, xreg and xxreg are three views of the same bits.
func overlap(a, b ofproto.Range) bool {
	all := a.Is(0)
	all.Value = all.Mask
	has, wants := ofproto.Match{all}.Value(b.Field), b.Is(0).Mask
	return has.Hi&wants.Hi|has.Lo&wants.Lo != 0
}

// Flag declares one bit of a field.
func (p *Pipeline) Flag(name string, field ofproto.Field, bit int) Flag {
	return Flag{p.Register(name, field, bit, 1)}
}

// TableName returns the name of a table, or "" if it is not declared.
func (p *Pipeline) TableName(id uint8) string { return p.tables[id].Name }

// Tables returns the declared tables in order.
func (p *Pipeline) Tables() []Table {
	var tables []Table
	for _, table := range p.tables {
		tables = append(tables, table)
	}
	slices.SortFunc(tables, func(a, b Table) int { return int(a.ID) - int(b.ID) })
	return tables
}

// Registers returns the declared registers.
func (p *Pipeline) Registers() []Register { return slices.Clone(p.registers) }
