package console

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// rows is the size of a page of a list that the management service gives whole.
const rows = 50

// list is one page of such a list.
type list[Row any] struct {
	Rows []Row
	Page *browse.Page
}

func listOf[Row any](all []Row, offset uint32) (l list[Row]) {
	l.Rows, l.Page = paging.Cut(all, offset, rows)
	return l
}

func (c *console) intents(v *visit) (reply, error) {
	out, err := c.management.ListIntents(v.Context(), &api.ListIntentsRequest{})
	return show("intents", inIntents, "Intents", listOf(out.GetIntents(), v.offset())), err
}

// listed is a path of an intent. Its value may be a secret, and only a target's model can tell, so the tree shows that.
type listed struct {
	Selector change.Target
	Path     string
}

type intentPage struct {
	*api.Intent
	Findings list[*api.Finding]
	Paths    list[listed]
	Targets  list[string]
	Writable bool
}

func (c *console) intent(v *visit) (reply, error) {
	in, err := c.management.ShowIntent(v.Context(), &api.ShowIntentRequest{Name: v.PathValue("name")})
	if err != nil {
		return nil, err
	}
	var definition change.Intent
	if text := in.GetDefinition(); text != "" {
		err = json.Unmarshal([]byte(text), &definition)
	}
	var paths []listed
	for _, selector := range slices.Sorted(maps.Keys(definition.Config)) {
		for _, a := range definition.Config[selector] {
			paths = append(paths, listed{selector, a.Path})
		}
	}
	// One list is shown at a time, so they share the offset.
	return show("intent", inIntents, in.GetName(), intentPage{
		Intent: in, Writable: v.MayChange(in.GetTargets()...),
		Findings: listOf(in.GetFindings(), v.offset()), Paths: listOf(paths, v.offset()), Targets: listOf(in.GetTargets(), v.offset()),
	}), err
}
