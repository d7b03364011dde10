package release_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// view is all that a command line shows of the work: each value of its JSON, under the command and the path to it.
type view map[string]string

// passing holds the keys whose values change with any restart, or with a look at a candidate.
var passing = []string{"link", "reason", "node", "term", "waiting_for", "expires"}

func (w *work) view(c cli) view {
	const still = "away,partner,sending,pending,held,drafted,widened,volatile"
	commands := [][]string{
		{"log", "--before", fmt.Sprint(w.last + 1)},
		{"targets", still},
		{"get", still},
		{"get", still, "--at", w.indexes["after-widening"]},
		{"blame", still},
		{"diff", w.indexes["after-widening"], fmt.Sprint(w.last), still},
		{"candidate", "list"},
		{"candidate", "diff", w.candidate},
	}
	for i := range w.last {
		commands = append(commands, []string{"show", fmt.Sprint(i + 1)})
	}
	v := view{}
	for _, args := range commands {
		v.add(w, strings.Join(args, " ")+": ", json.RawMessage(c.run(append(args, "--output", "json")...)))
	}
	return v
}

func (v view) add(w *work, path string, value json.RawMessage) {
	switch value[0] {
	case '{':
		var members map[string]json.RawMessage
		require.NoError(w, json.Unmarshal(value, &members))
		for key, member := range members {
			if !slices.Contains(passing, key) {
				v.add(w, path+"/"+key, member)
			}
		}
	case '[':
		var items []json.RawMessage
		require.NoError(w, json.Unmarshal(value, &items))
		v[path+"/#"] = fmt.Sprint(len(items))
		for n, item := range items {
			v.add(w, fmt.Sprint(path, "/", n), item)
		}
	default:
		v[path] = string(value)
	}
}

// requireWhole holds what both command lines show now against what the release showed. There may be new keys.
func (w *work) requireWhole(before view, commandLines ...cli) {
	require.Greater(w, len(before), 300)
	for _, c := range commandLines {
		after := w.view(c)
		for _, path := range slices.Sorted(maps.Keys(before)) {
			assert.Equal(w, before[path], after[path], "%s %s", c.program, path)
		}
	}
}
