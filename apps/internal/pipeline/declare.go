package pipeline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Declared holds the tables, registers and reasons that the apps share. The engine adds those of each app to its copy.
var Declared Declarations

// Declarations is a pipeline with what a person needs to read its flows: what each table does, and what each register holds.
type Declarations struct {
	controller.Pipeline
	purposes map[uint8]string
	named    []Register
	reasons  []Reason
}

// Content is the type of what a register holds.
type Content uint8

// The types of registers.
const (
	HoldsNumber Content = iota
	HoldsFlag
	HoldsMAC
	// HoldsIP is an IPv4 address in 32 bits, or either kind in 128.
	HoldsIP
	// HoldsVTEP is an IP of the underlay.
	HoldsVTEP
	HoldsNetwork
	// HoldsPort is the number of a port of the switch.
	HoldsPort
	// HoldsSwitch is a switch's id.
	HoldsSwitch
	HoldsReason
	// HoldsTenant is what RoutingTableOf returns.
	HoldsTenant
	// HoldsRecord is several registers that one action loads.
	HoldsRecord
)

// Register is some bits with a name and a type.
type Register struct {
	ofproto.Range
	Name  string
	Holds Content
	// Says is what a flag means when it is on. It has the word "is", so that it can be negated.
	Says string
	// Alias marks a second name for bits that another Register has too.
	Alias bool
	// Tables are those where an alias is the usual name.
	Tables []controller.Table
}

// Table declares a table. Its purpose is a sentence without the subject, such as "takes off the VLAN tag".
func (d *Declarations) Table(id uint8, name, purpose string) controller.Table {
	if slices.ContainsFunc(d.Tables(), func(other controller.Table) bool { return other.Name == name }) {
		panic(fmt.Sprintf("two tables are called %s", name))
	}
	if d.purposes == nil {
		d.purposes = map[uint8]string{}
	}
	d.purposes[id] = purpose
	return d.Pipeline.Table(id, name)
}

// Register declares bits of a field. They hold a number, unless a type is given.
func (d *Declarations) Register(name string, field ofproto.Field, offset, bits int, holds ...Content) ofproto.Range {
	r := Register{Range: d.Pipeline.Register(name, field, offset, bits), Name: name}
	if len(holds) > 0 {
		r.Holds = holds[0]
	}
	d.named = append(d.named, r)
	return r.Range
}

// Flag declares one bit of a field, and may say what it means, such as "the target is known".
func (d *Declarations) Flag(name string, field ofproto.Field, bit int, says ...string) controller.Flag {
	flag := d.Pipeline.Flag(name, field, bit)
	d.named = append(d.named, Register{Range: flag.Range, Name: name, Holds: HoldsFlag, Says: strings.Join(says, " ")})
	return flag
}

// Alias gives declared bits a second name and type. It is the usual name in the given
// tables and in flows that go on to them. Elsewhere it names a use of just these bits.
func (d *Declarations) Alias(name string, bits ofproto.Range, holds Content, in ...controller.Table) ofproto.Range {
	d.named = append(d.named, Register{Range: bits, Name: name, Holds: holds, Alias: true, Tables: in})
	return bits
}

// AliasFlag is Alias for a flag.
func (d *Declarations) AliasFlag(name string, flag controller.Flag, says string, in ...controller.Table) controller.Flag {
	d.named = append(d.named, Register{Range: flag.Range, Name: name, Holds: HoldsFlag, Says: says, Alias: true, Tables: in})
	return flag
}

// Include declares all that another has. Like any declaration, it panics at a clash.
func (d *Declarations) Include(other *Declarations) {
	for _, table := range other.Tables() {
		d.Table(table.ID, table.Name, other.Purpose(table.ID))
	}
	for _, r := range other.Registers() {
		d.Pipeline.Register(r.Name, r.Field, int(r.Offset), int(r.Bits))
	}
	for _, why := range other.reasons {
		d.Reason(why)
	}
	d.named = append(d.named, other.named...)
}

// Purpose returns what a table does, or "" if it is not declared.
func (d *Declarations) Purpose(id uint8) string { return d.purposes[id] }

// Named returns the registers and their aliases.
func (d *Declarations) Named() []Register { return slices.Clone(d.named) }
