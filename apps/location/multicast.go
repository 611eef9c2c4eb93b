package location

// Multicast is how a network treats IP multicast that is not link-local.
type Multicast string

// Snoop sends a group's frames only to its members and to routers. The default, which is stored empty, floods them.
const Snoop Multicast = "snoop"

func (n *Network) parseMulticast(spec NetworkSpec) error {
	setting, err := oneOf("multicast", spec.Multicast, Multicast(Flood), Snoop)
	if setting == Snoop {
		n.Multicast = Snoop
	}
	return err
}
