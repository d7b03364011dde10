package targets

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// compare says what differs between two inventories.
func compare(current, next *inventory.Inventory, stored []*rules.Target) (r Reloaded) {
	records, kept := map[change.Target]rules.Target{}, map[change.Target]bool{}
	for _, t := range stored {
		records[t.Name] = *t
	}
	scopes := map[[2]rules.Scope]*ScopeChange{}
	var moved []change.Target
	for _, t := range next.Targets() {
		was, err := current.Target(t.Name)
		if heir, _ := current.Target(t.RenamedFrom); err != nil && heir != nil {
			was, r.Renamed = heir, append(r.Renamed, Rename{From: heir.Name, To: t.Name})
		} else if err != nil {
			r.Added = append(r.Added, t.Name)
			r.Warnings = append(r.Warnings, unannounced(current, next, t)...)
			continue
		} else if !was.SameDevice(t) || was.Drift != t.Drift || !maps.Equal(was.Labels, t.Labels) || !maps.EqualFunc(was.Vars, t.Vars, slices.Equal) {
			r.Changed = append(r.Changed, t.Name)
		}
		kept[was.Name] = true
		if was.Endpoint.Address != t.Endpoint.Address && records[was.Name].Baseline != 0 {
			moved = append(moved, t.Name)
		}
		pair := [2]rules.Scope{was.Scope.ID(), t.Scope.ID()}
		if pair[0] == pair[1] {
			continue
		}
		if scopes[pair] == nil {
			scopes[pair] = &ScopeChange{Enters: t.Scope.Beyond(was.Scope), Leaves: was.Scope.Beyond(t.Scope)}
		}
		scopes[pair].Targets = append(scopes[pair].Targets, t.Name)
		if queue := records[was.Name].Queue; len(queue) > 0 && len(scopes[pair].Leaves) > 0 {
			r.Warnings = append(r.Warnings, fmt.Sprintf(
				"%s: transaction %d is unfinished; if it changes what leaves the model, it cannot be undone, and would hold the target", t.Name, queue[0]))
		}
	}
	for _, t := range current.Targets() {
		if !kept[t.Name] {
			r.Removed = append(r.Removed, t.Name)
		}
	}
	for _, c := range scopes {
		if len(c.Enters)+len(c.Leaves) > 0 {
			r.Scopes = append(r.Scopes, *c)
		}
	}
	slices.SortFunc(r.Scopes, func(a, b ScopeChange) int { return cmp.Compare(a.Targets[0], b.Targets[0]) })
	if len(moved) > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			`%s: the address has changed, so the device is compared before anything is written to it; see "lockstep targets"`, failure.Few(moved)))
	}
	return r
}

// unannounced warns of a new target that looks like one that is being removed, under another name.
func unannounced(current, next *inventory.Inventory, t *inventory.Target) []string {
	was := current.At(t.Endpoint.Address)
	if was == nil {
		return nil
	}
	if _, err := next.Target(was.Name); err == nil {
		return nil
	}
	return []string{fmt.Sprintf("%s has the address of %s, and starts without its history; to carry that over, give it renamed_from: %[2]s before you change it",
		t.Name, was.Name)}
}
