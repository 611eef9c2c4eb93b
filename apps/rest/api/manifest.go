package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/locus-sdn/locus/apps/location"
)

// Manifest is what an operator has declared. A nil list says nothing about its
// kind, and an empty one says that there are none.
type Manifest struct {
	Switches []DeclaredSwitch  `json:"switches,omitzero" required:"false"`
	Networks []DeclaredNetwork `json:"networks,omitzero" required:"false"`
	VMs      []DeclaredVM      `json:"vms,omitzero" required:"false"`
	Gateways []DeclaredGateway `json:"gateways,omitzero" required:"false"`
}

// DeclaredSwitch is a switch in a Manifest.
type DeclaredSwitch struct {
	Name string `json:"name"`
	location.SwitchSpec
	Labels    map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Automatic []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in, and that are not pinned: prefix or dpid"`
}

// DeclaredNetwork is a network in a Manifest.
type DeclaredNetwork struct {
	Name string `json:"name"`
	location.NetworkSpec
	Labels    map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Automatic []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in, and that are not pinned: vni"`
}

// DeclaredVM is a VM in a Manifest.
type DeclaredVM struct {
	Name string `json:"name"`
	location.VMSpec
	Labels    map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Automatic []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in, and that are not pinned: ips, switch or port"`
}

// DeclaredGateway is a gateway in a Manifest.
type DeclaredGateway struct {
	Name string `json:"name"`
	location.GatewaySpec
	Labels map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
}

// Applied is what applying a Manifest changed, or would change.
type Applied struct {
	DryRun      bool         `json:"dry_run"`
	Created     int          `json:"created"`
	Updated     int          `json:"updated"`
	Deleted     int          `json:"deleted"`
	Unchanged   int          `json:"unchanged" doc:"The objects of the manifest that were as it declares them"`
	Differences []Difference `json:"differences,omitempty"`
}

// The actions of a Difference.
const (
	ActionCreate = "create"
	ActionUpdate = "update"
	ActionDelete = "delete"
)

// Difference is what happens to one object.
type Difference struct {
	Action string            `json:"action" enum:"create,update,delete"`
	Kind   string            `json:"kind" enum:"switch,network,vm,gateway"`
	Name   string            `json:"name"`
	Fields []FieldDifference `json:"fields,omitempty"`
}

// FieldDifference is one setting before and after. A setting that is left out has its default.
type FieldDifference struct {
	Field string `json:"field"`
	Old   any    `json:"old,omitzero" required:"false"`
	New   any    `json:"new,omitzero" required:"false"`
}

// ApplyOptions adjusts Apply.
type ApplyOptions struct {
	// DryRun checks all and changes nothing.
	DryRun bool
	// Prune deletes the declared objects that the manifest's lists leave out.
	Prune bool
	// Brief leaves Differences out of the result.
	Brief bool
}

// Apply makes the directory agree with a manifest, in one transaction. A
// refusal names its field as a path, such as vms[3].mac.
func (c *Client) Apply(ctx context.Context, manifest Manifest, options ApplyOptions) (result Applied, err error) {
	query := c.writeQuery()
	for name, on := range map[string]bool{"dry_run": options.DryRun, "prune": options.Prune, "brief": options.Brief} {
		query.Set(name, strconv.FormatBool(on))
	}
	_, err = c.Do(ctx, http.MethodPost, "/v1/apply", query, manifest, &result)
	return result, err
}

// Export reads all that was declared, as of one moment.
func (c *Client) Export(ctx context.Context) (manifest Manifest, err error) {
	_, err = c.Do(ctx, http.MethodGet, "/v1/export", url.Values{}, nil, &manifest)
	return manifest, err
}
