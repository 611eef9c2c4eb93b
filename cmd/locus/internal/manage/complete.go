package manage

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
)

var listOfNoun = map[string]string{"switch": "switches", "network": "networks", "vm": "vms", "gateway": "gateways"}

// Names returns some names of a kind of object that contain text. It serves
// completion, so it gives up early and in silence.
func Names(ctx context.Context, client *api.Client, noun, text string) (names []string) {
	list, known := listOfNoun[noun]
	if !known {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	var page api.Page[struct {
		Name string `json:"name"`
	}]
	if _, err := client.Do(ctx, http.MethodGet, "/v1/"+list, url.Values{"q": {text}}, nil, &page); err != nil {
		return nil
	}
	for _, item := range page.Items {
		names = append(names, item.Name)
	}
	return names
}
