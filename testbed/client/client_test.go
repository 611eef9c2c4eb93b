// Package client tests a client that oapi-codegen generates from the OpenAPI document. run.sh runs it.
package client

import (
	"net/http"
	"os"
	"testing"
)

func TestMinimalWrites(t *testing.T) {
	c, err := NewClient(os.Getenv("LOCUS_API"))
	if err != nil {
		t.Fatal(err)
	}
	status := func(want int) func(*http.Response, error) *http.Response {
		return func(response *http.Response, err error) *http.Response {
			t.Helper()
			if err != nil || response.StatusCode != want {
				t.Fatalf("got %+v, %v, want %d", response, err, want)
			}
			return response
		}
	}
	ctx, created, ok := t.Context(), status(http.StatusCreated), status(http.StatusOK)
	created(c.PutSwitch(ctx, "tor1", nil, SwitchWrite{}))
	etag := created(c.PutNetwork(ctx, "blue", nil, NetworkWrite{Subnets: &[]string{"10.1.0.0/24"}})).Header.Get("ETag")
	created(c.PutVm(ctx, "web", &PutVmParams{IfNoneMatch: new("*")}, VMWrite{Network: "blue", Mac: "52:54:00:00:00:01"}))
	created(c.PutGateway(ctx, "edge", nil, GatewayWrite{Members: []MemberSpec{{Switch: "tor1"}}, Networks: []GatewayNetworkSpec{{Network: "blue"}}}))
	ok(c.Apply(ctx, nil, Manifest{Networks: &[]DeclaredNetwork{{Name: "red"}}}))

	patch := NetworkPatch{Labels: &map[string]*string{"team": new("a"), "old": nil}}
	ok(c.PatchNetwork(ctx, "blue", &PatchNetworkParams{IfMatch: &etag}, patch))
	status(http.StatusPreconditionFailed)(c.PatchNetwork(ctx, "blue", &PatchNetworkParams{IfMatch: &etag}, patch))
	list, err := ParseListNetworksResponse(ok(c.ListNetworks(ctx, &ListNetworksParams{Label: &[]string{"team=a"}})))
	if err != nil || len(list.JSON200.Items) != 1 || list.JSON200.Items[0].Subnets == nil {
		t.Errorf("the patch left %s, %v", list.Body, err)
	}
}
