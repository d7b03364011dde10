// Package render works out what an intent lists for each target of an inventory.
package render

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/variable"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Selected gives the targets that each name or selector stands for.
type Selected = map[change.Target][]change.Target

// Select adds an intent's names and selectors. One that stands for no target any more is no error.
func Select(selected Selected, inv *inventory.Inventory, in change.Intent) {
	for selector := range in.Config {
		if _, known := selected[selector]; known {
			continue
		}
		if names := inventory.Named(selector); names != nil {
			selected[selector] = slices.DeleteFunc(names, func(name change.Target) bool { return !inv.Has(name) })
		} else {
			selected[selector], _ = inv.Select(selector) // It was checked when the intent came in.
		}
	}
}

// Intent renders one intent. It is not safe for concurrent use.
type Intent struct {
	change.Intent
	// sections has, for each target, the keys of Config that cover it, in the order in which they count.
	sections map[change.Target][]change.Target

	// Most targets get what the one before got.
	model     *schema.Model
	listed    change.Assignments
	exclusive []string
	holding   *owner.Holding
}

// New prepares an intent whose names and selectors have been selected.
func New(in change.Intent, selected Selected) *Intent {
	r := &Intent{Intent: in, sections: map[change.Target][]change.Target{}}
	for _, selectors := range []bool{true, false} {
		for _, key := range in.Named() {
			if key.IsSelector() == selectors {
				for _, target := range selected[key] {
					r.sections[target] = append(r.sections[target], key)
				}
			}
		}
	}
	return r
}

// Matches reports whether the intent lists anything for a target.
func (r *Intent) Matches(target change.Target) bool { return len(r.sections[target]) > 0 }

// For returns what the intent is to have on a target, or nil if it is not to be there. An intent that matches
// no target at all stays where it was, holding nothing, so that it is not forgotten.
func (r *Intent) For(target *inventory.Target, had *owner.Holding) (*owner.Holding, error) {
	switch {
	case r.Matches(target.Name):
		return r.fill(target)
	case len(r.sections) == 0 && had != nil:
		return owner.Hold(target.Model, r.Priority, nil, nil)
	}
	return nil, nil
}

func (r *Intent) fill(target *inventory.Target) (h *owner.Holding, err error) {
	look := variable.Of(string(target.Name), target.Labels, target.Vars)
	var listed change.Assignments
	for _, key := range r.sections[target.Name] {
		for n, a := range r.Config[key] {
			if a.Path, a.Value, err = look.Fill(a.Path, a.Value); err != nil {
				return nil, failure.Invalid.Errorf("%s: %w", r.Place(key, n), err)
			}
			listed = append(listed, a)
		}
	}
	exclusive := make([]string, len(r.Exclusive))
	for n, text := range r.Exclusive {
		if exclusive[n], err = look.Path(text); err != nil {
			return nil, failure.Invalid.Errorf("intent %s: exclusive: %w", r.Name, err)
		}
	}
	if r.model == target.Model && slices.Equal(r.exclusive, exclusive) &&
		slices.EqualFunc(r.listed, listed, func(a, b change.Assignment) bool { return a.Path == b.Path && bytes.Equal(a.Value, b.Value) }) {
		return r.holding, nil
	}
	if h, err = owner.Hold(target.Model, r.Priority, listed, exclusive); err != nil {
		return nil, r.place(err, target, listed)
	}
	r.model, r.listed, r.exclusive, r.holding = target.Model, listed, exclusive, h
	return h, nil
}

// place finds the lines that the model does not accept.
func (r *Intent) place(whole error, target *inventory.Target, listed change.Assignments) error {
	var problems schema.Problems
	for _, key := range r.sections[target.Name] {
		for n := range r.Config[key] {
			if _, err := tree.Compile(target.Model, change.Change{Update: listed[:1]}); err != nil {
				problems.Add(schema.At(r.Place(key, n), err))
			}
			listed = listed[1:]
		}
	}
	if problems.Len() == 0 {
		return fmt.Errorf("intent %s: %w", r.Name, whole)
	}
	return problems.Err()
}
