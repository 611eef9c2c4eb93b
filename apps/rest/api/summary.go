package api

// Summary counts what is too many to list.
type Summary struct {
	Networks int      `json:"networks"`
	VMs      VMCounts `json:"vms"`
}

// VMCounts is how many VMs are in each state.
type VMCounts struct {
	Active  int `json:"active"`
	Pending int `json:"pending"`
	Down    int `json:"down"`
}

// Table is one flow table of a switch, with some of its flows.
type Table struct {
	Table   uint8  `json:"table"`
	Name    string `json:"name"`
	Meaning string `json:"meaning" doc:"What the table does. Empty for a table that is not Locus's"`
	Count   int    `json:"count" doc:"How many of its flows pass the filter"`
	Flows   []Flow `json:"flows" doc:"Those of them that offset and limit select, by falling priority"`
}
