package manage

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Names returns some names of a kind of object that contain text. It serves
// completion, so it gives up early and in silence.
func Names(ctx context.Context, client *api.Client, kinds []catalog.Kind, noun, text string) (names []string) {
	i := slices.IndexFunc(kinds, func(k catalog.Kind) bool { return k.Name == noun || k.Plural == noun })
	if i < 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	var page api.Page[struct {
		Name string `json:"name"`
	}]
	if _, err := client.Do(ctx, http.MethodGet, kinds[i].Path(), url.Values{"q": {text}}, nil, &page); err != nil {
		return nil
	}
	for _, item := range page.Items {
		names = append(names, item.Name)
	}
	return names
}
