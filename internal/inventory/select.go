package inventory

import (
	"cmp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/failure/near"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// Named returns the targets that are given by name: one, or each in a list such as "leaf1,leaf2".
// A selector by labels, and "*", name none.
func Named(target change.Target) (names []change.Target) {
	if !target.IsSelector() {
		return []change.Target{target}
	}
	if strings.ContainsAny(string(target), "=*") {
		return nil
	}
	for name := range strings.SplitSeq(string(target), ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, change.Target(name))
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Select returns, sorted, the targets that a name or a selector stands for. A selector is "*", a list of names,
// or labels that must all match, as in "role=leaf,site=ams". No match is failure.NotFound.
func (inv *Inventory) Select(selector change.Target) ([]change.Target, error) {
	if names := Named(selector); names != nil {
		for _, name := range names {
			if _, err := inv.Target(name); err != nil {
				return nil, err
			}
		}
		return names, nil
	}
	labels, err := parseSelector(selector)
	if err != nil {
		return nil, err
	}
	var names []change.Target
	for _, t := range inv.targets {
		if labels.Matches(t.Labels) {
			names = append(names, t.Name)
		}
	}
	if len(names) == 0 {
		return nil, noMatch(selector)
	}
	return names, nil
}

// SelectAmong is Select for somebody who may know only of the visible targets. For an unknown name it suggests one of those.
func (inv *Inventory) SelectAmong(selector change.Target, visible func(change.Target) bool) ([]change.Target, error) {
	if names := Named(selector); names != nil {
		for _, name := range names {
			if _, err := inv.Target(name); err != nil || !visible(name) {
				return nil, unknown(name, inv.hint(name, visible))
			}
		}
		return names, nil
	}
	names, err := inv.Select(selector)
	if names = slices.DeleteFunc(names, func(name change.Target) bool { return !visible(name) }); len(names) == 0 {
		return nil, cmp.Or(err, noMatch(selector))
	}
	return names, nil
}

func (inv *Inventory) hint(name change.Target, visible func(change.Target) bool) string {
	var known []string
	for _, t := range inv.targets {
		if visible(t.Name) {
			known = append(known, string(t.Name))
		}
	}
	return near.Hint(string(name), slices.Values(known))
}

const seeTargets = `; "lockstep targets" lists them`

func unknown(name change.Target, hint string) error {
	return failure.NotFound.Errorf("unknown target %.200q%s", name, cmp.Or(hint, seeTargets))
}

func noMatch(selector change.Target) error {
	return failure.NotFound.Errorf("no target matches %.200q%s", selector, seeTargets)
}

func parseSelector(selector change.Target) (config.Selector, error) {
	if selector == "*" {
		return nil, nil
	}
	labels, err := config.ParseSelector(string(selector))
	if err != nil {
		return nil, failure.Invalid.Errorf("%w", err)
	}
	return labels, nil
}
