package tree

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// scalars returns every scalar and empty object of some JSON, after the names that lead to it, sorted.
func scalars(t *testing.T, at string, data json.RawMessage) (out []string) {
	var members map[string]json.RawMessage
	var elements []json.RawMessage
	if json.Unmarshal(data, &members) == nil && len(members) > 0 {
		for _, name := range slices.Sorted(maps.Keys(members)) {
			if name != "_preamble" {
				out = append(out, scalars(t, at+"/"+name, members[name])...)
			}
		}
	} else if json.Unmarshal(data, &elements) == nil {
		for _, element := range elements {
			out = append(out, scalars(t, at, element)...)
		}
	} else {
		var compact bytes.Buffer
		require.NoError(t, json.Compact(&compact, data))
		out = []string{at + " " + compact.String()}
	}
	slices.Sort(out)
	return out
}

func TestWhatSRLinuxSavedIsValidAndIsNotAltered(t *testing.T) {
	dirs := sharedtest.Vendor(t, "srlinux-22.11")
	saved, err := os.ReadFile(filepath.Join(dirs[0], "saved-config.json"))
	require.NoError(t, err)
	model := load(t, schema.Source{Dirs: dirs})
	diff, err := New(model).Try(compile(t, model, change.Change{Replace: change.Assignments{{Path: "/", Value: saved}}}))
	require.NoError(t, err)

	tree := New(model)
	require.Empty(t, tree.Absorb(nil, saved, false))
	require.Equal(t, diff, leaf.Compare(nil, tree.Leaves(leaf.Root)))
	require.Equal(t, scalars(t, "", saved), scalars(t, "", configuration(t, tree)))
	require.NoError(t, tree.Validate())

	assert.NoError(t, verdictOn(t, tree, `
		update /interface[name=ethernet-1/1] {"admin-state": "enable", "vlan-tagging": true}
		update /interface[name=ethernet-1/1]/subinterface[index=10] {"ipv4": {"address": [{"ip-prefix": "192.0.2.1/30"}]}, "vlan": {"encap": {"single-tagged": {"vlan-id": 10}}}}
		update /network-instance[name=DEFAULT]/interface[name=ethernet-1/1.10] {}
		update /network-instance[name=DEFAULT]/protocols/bgp {"autonomous-system": 64500, "router-id": "192.0.2.1", "ipv4-unicast": {"admin-state": "enable"}}
		update /network-instance[name=DEFAULT]/protocols/bgp/group[group-name=spines] {"peer-as": 64501}
		update /network-instance[name=DEFAULT]/protocols/bgp/neighbor[peer-address=192.0.2.2] {"peer-group": "spines"}`))
	assert.ErrorContains(t, verdictOn(t, tree, `update /interface[name=mgmt0]/vlan-tagging true`), "breaks must")
}
