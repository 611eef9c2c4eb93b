package request

// Flows is the input of a route that reads a switch's flows.
type Flows struct {
	Name
	VM      string `query:"vm" doc:"Keep the flows that are for the VM of this name, or have its address or port"`
	Network string `query:"network" doc:"Keep the flows of the network of this name, and of its VMs"`
	IP      string `query:"ip" doc:"Keep the flows that have this IP, or one within this prefix"`
	MAC     string `query:"mac" doc:"Keep the flows that have this MAC"`
	Table   string `query:"table" doc:"Keep the table of this number or name"`
}
