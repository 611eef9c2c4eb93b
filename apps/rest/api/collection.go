package api

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/location"
)

// Collection is the objects of one kind. T is what is read, and Spec what is declared.
type Collection[T, Spec any] struct {
	client *Client
	root   string
}

// Switches returns the collection of switches.
func (c *Client) Switches() Collection[Switch, location.SwitchSpec] {
	return Collection[Switch, location.SwitchSpec]{c, "/v1/switches"}
}

// Networks returns the collection of networks.
func (c *Client) Networks() Collection[Network, location.NetworkSpec] {
	return Collection[Network, location.NetworkSpec]{c, "/v1/networks"}
}

// VMs returns the collection of VMs.
func (c *Client) VMs() Collection[VM, location.VMSpec] {
	return Collection[VM, location.VMSpec]{c, "/v1/vms"}
}

func (c Collection[T, Spec]) path(name string) (string, error) {
	if name == "" {
		return "", errors.New("name: must not be empty")
	}
	segment := url.PathEscape(name)
	if name == "." || name == ".." {
		segment = strings.ReplaceAll(name, ".", "%2E")
	}
	return c.root + "/" + segment, nil
}

// call makes a request about one object. Suffix follows the object's path.
func (c Collection[T, Spec]) call(ctx context.Context, method, name, suffix string, body, result any) (int, error) {
	path, err := c.path(name)
	if err != nil {
		return 0, err
	}
	path += suffix
	if method == http.MethodGet {
		return c.client.Do(ctx, method, path, nil, nil, result)
	}
	return c.client.Write(ctx, method, path, body, result)
}

// Get reads one object.
func (c Collection[T, Spec]) Get(ctx context.Context, name string) (object T, err error) {
	_, err = c.call(ctx, http.MethodGet, name, "", nil, &object)
	return object, err
}

// Put creates an object, or replaces its declaration.
func (c Collection[T, Spec]) Put(ctx context.Context, name string, spec Spec) (object T, created bool, err error) {
	status, err := c.call(ctx, http.MethodPut, name, "", spec, &object)
	return object, status == http.StatusCreated, err
}

// Delete deletes one object.
func (c Collection[T, Spec]) Delete(ctx context.Context, name string) error {
	_, err := c.call(ctx, http.MethodDelete, name, "", nil, nil)
	return err
}

// List reads every object that passes the filter, in order of name.
func (c Collection[T, Spec]) List(ctx context.Context, filter url.Values) ([]T, error) {
	return listAll[T](ctx, c.client, c.root, filter)
}

func listAll[T any](ctx context.Context, c *Client, path string, filter url.Values) ([]T, error) {
	query := url.Values{"limit": {strconv.Itoa(MaxPageSize)}}
	maps.Copy(query, filter)
	items := []T{}
	for {
		var page Page[T]
		if _, err := c.Do(ctx, http.MethodGet, path, query, nil, &page); err != nil {
			return nil, err
		}
		if items = append(items, page.Items...); page.Next == "" {
			return items, nil
		}
		query.Set("next", page.Next)
	}
}

// Register creates or replaces many VMs, all or none.
func (c *Client) Register(ctx context.Context, vms []location.NamedVM) (result Registered, err error) {
	_, err = c.Write(ctx, http.MethodPost, c.VMs().root, vms, &result)
	return result, err
}

// Move prepares a VM's migration, or carries it out.
func (c *Client) Move(ctx context.Context, name string, move Move) (vm VM, err error) {
	_, err = c.VMs().call(ctx, http.MethodPost, name, "/move", move, &vm)
	return vm, err
}

// Links reads every link that passes the filter.
func (c *Client) Links(ctx context.Context, filter url.Values) ([]Link, error) {
	return listAll[Link](ctx, c, "/v1/links", filter)
}

// Flows reads the flows that a switch really holds, by table and falling priority.
func (c *Client) Flows(ctx context.Context, name string) ([]Flow, error) {
	var page Page[Flow]
	_, err := c.Switches().call(ctx, http.MethodGet, name, "/flows", nil, &page)
	return page.Items, err
}

// Drift compares what a switch holds with a fresh computation.
func (c *Client) Drift(ctx context.Context, name string) (drift Drift, err error) {
	_, err = c.Switches().call(ctx, http.MethodGet, name, "/drift", nil, &drift)
	return drift, err
}
