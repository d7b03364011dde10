// Package merge makes one request of several change files.
//
// A request runs all of a target's deletes, then its replaces, then its updates, adds and removes, and a selector's before a name's.
// People read files one after the other. Files are refused where the two would differ, and where one would undo another.
package merge

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// File is a change file that has been read and checked.
type File struct {
	Name string
	change.Request
}

// Select returns the targets that a selector stands for.
type Select func(selector change.Target) ([]change.Target, error)

// Files returns the request that does what all the files ask for. There is at least one.
func Files(files []File, selected Select) (change.Request, error) {
	if len(files) == 1 {
		return files[0].Request, nil
	}
	r, err := settings(files)
	if err != nil {
		return r, err
	}
	if files[0].Kind() == change.KindIntent {
		return intents(r, files)
	}
	m := merger{selected: selected, members: map[change.Target]map[change.Target]bool{}, written: map[change.Target]*node{}}
	r.Changes = map[change.Target]change.Change{}
	parts := map[change.Target][]change.Change{}
	for _, f := range files {
		if err := m.add(f); err != nil {
			return r, err
		}
		for target, c := range f.Changes {
			parts[target] = append(parts[target], c)
		}
	}
	for target, changes := range parts {
		r.Changes[target] = change.Join(changes...)
	}
	return r, nil
}

// settings returns what the files say about the whole transaction.
func settings(files []File) (r change.Request, err error) {
	var messages []string
	for _, f := range files {
		if f.Kind() != change.KindChange && f.Kind() != change.KindIntent {
			return r, failure.Invalid.Errorf("%s asks for %s, which is a transaction of its own; apply that file alone", f.Name, f.Kind().Noun())
		}
		if first := files[0]; f.Kind() != first.Kind() {
			return r, failure.Invalid.Errorf("%s is %s, and %s is %s; apply intents and change files separately", first.Name, first.Kind().Noun(), f.Name, f.Kind().Noun())
		}
		if f.Message != "" && !slices.Contains(messages, f.Message) {
			messages = append(messages, f.Message)
		}
		r.NoOverwrite = r.NoOverwrite || f.NoOverwrite
		if r.Rollout != nil && f.Rollout != nil && !reflect.DeepEqual(r.Rollout, f.Rollout) {
			return r, failure.Invalid.Errorf("%s has another rollout than a file before it; make them agree, or decide with --rollout", f.Name)
		}
		r.Rollout, r.Force = cmp.Or(r.Rollout, f.Rollout), r.Force || f.Force
	}
	if r.Message = strings.Join(messages, "; "); len(r.Message) > change.MaxMessage {
		return r, failure.Invalid.Errorf("the files' messages together have more than %d bytes; give one with --message", change.MaxMessage)
	}
	return r, cmp.Or(
		agree(files, "expect", &r.Expect, func(f File) string { return f.Expect }),
		agree(files, "isolation", &r.Isolation, func(f File) change.Isolation { return f.Isolation }),
		agree(files, "on_reject", &r.OnReject, func(f File) change.OnReject { return f.OnReject }),
		agree(files, "confirm_within", &r.ConfirmWithin, func(f File) change.Duration { return f.ConfirmWithin }),
	)
}

// agree finds the one value of a setting among the files that give it.
func agree[T comparable](files []File, key string, agreed *T, setting func(File) T) error {
	var none T
	var first string
	for _, f := range files {
		switch value := setting(f); {
		case value == none || value == *agreed:
		case *agreed == none:
			*agreed, first = value, f.Name
		default:
			return failure.Invalid.Errorf("%s has %s: %v, and %s has %v; make them agree, or decide with --%s",
				first, key, *agreed, f.Name, value, strings.ReplaceAll(key, "_", "-"))
		}
	}
	return nil
}

// merger holds what the files so far have written, by the name or selector that they wrote it under.
type merger struct {
	selected Select
	members  map[change.Target]map[change.Target]bool
	written  map[change.Target]*node
}

func (m *merger) add(f File) error {
	earlier := slices.Sorted(maps.Keys(m.written))
	operations := map[change.Target][]operation{}
	for _, target := range f.Named() {
		var err error
		if operations[target], err = operationsOf(f.Name, f.Changes[target]); err == nil {
			err = m.check(target, operations[target], earlier)
		}
		if err != nil {
			return fmt.Errorf("%s: %s: %w", f.Name, target, err)
		}
	}
	for target, list := range operations {
		if m.written[target] == nil {
			m.written[target] = &node{}
		}
		for _, o := range list {
			m.written[target].record(o)
		}
	}
	return nil
}

func (m *merger) check(target change.Target, operations []operation, earlier []change.Target) error {
	for _, other := range earlier {
		shared, err := m.overlap(other, target)
		for n := 0; shared && err == nil && n < len(operations); n++ {
			err = m.written[other].admit(operations[n], other, target)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// overlap reports whether two names or selectors have a target in common.
func (m *merger) overlap(a, b change.Target) (bool, error) {
	if a == b || !a.IsSelector() && !b.IsSelector() {
		return a == b, nil
	}
	if err := cmp.Or(m.look(a), m.look(b)); err != nil {
		return false, err
	}
	few, many := m.members[a], m.members[b]
	if len(few) > len(many) {
		few, many = many, few
	}
	for target := range few {
		if many[target] {
			return true, nil
		}
	}
	return false, nil
}

// look finds the members of a name or a selector, once.
func (m *merger) look(name change.Target) (err error) {
	if m.members[name] != nil {
		return nil
	}
	targets := []change.Target{name}
	if name.IsSelector() {
		targets, err = m.selected(name)
	}
	m.members[name] = map[change.Target]bool{}
	for _, target := range targets {
		m.members[name][target] = true
	}
	return err
}

// Trace adds to a server's refusal the files that it concerns, as far as its text shows them. The server sees only one request.
func Trace(err error, files []File) error {
	if err == nil || len(files) == 1 {
		return err
	}
	concerned := map[string]bool{}
	for line := range strings.Lines(err.Error()) {
		longest, names := 1, []string(nil)
		for _, f := range files {
			if n := f.quoted(line); n > longest {
				longest, names = n, []string{f.Name}
			} else if n == longest {
				names = append(names, f.Name)
			}
		}
		for _, name := range names {
			concerned[name] = true
		}
	}
	if len(concerned) == 0 {
		return err
	}
	return fmt.Errorf("%w\nsee %s", err, strings.Join(slices.SortedFunc(maps.Keys(concerned), path.Compare), ", "))
}

// quoted returns the length of the longest of the file's paths, or else targets, that a line of an error has.
func (f File) quoted(line string) (longest int) {
	named, _, _ := strings.Cut(line, ": ")
	for target, c := range f.Changes {
		if strings.Contains(line, fmt.Sprintf("%q", target)) {
			longest = max(longest, len(target))
		}
		if !target.IsSelector() && !slices.Contains(strings.Split(named, ", "), string(target)) {
			continue
		}
		texts := slices.Clone(c.Delete)
		for _, a := range c.Assignments() {
			texts = append(texts, a.Path)
		}
		for _, text := range texts {
			if p, err := path.Parse(text); err == nil && len(p) > 0 && strings.Contains(line, p.String()) {
				longest = max(longest, len(p.String()))
			}
		}
	}
	return longest
}
