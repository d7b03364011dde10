package tree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Plan is one target's operations, resolved and type-checked. It is immutable, so many trees of its model can share it.
type Plan struct {
	model   *schema.Model
	deletes []schema.Pattern
	writes  []write
}

// write is a replace or an update, or adds or removes members of a leaf-list.
type write struct {
	way     []hop
	path    string
	value   fragment
	replace bool
	members membership
}

var (
	errDeleteKey  = errors.New("a key cannot be deleted alone; delete its entry")
	errEmptyEntry = errors.New("a list entry cannot be replaced with {}; to remove it, delete it")
)

// Compile resolves a change against a model. It reports all errors together, up to schema.MaxProblems, with the
// kind of the first: failure.NotFound for a path outside the model, failure.OverLimit, or else failure.Invalid.
func Compile(model *schema.Model, c change.Change) (*Plan, error) {
	b := &compiler{plan: &Plan{model: model}}
	b.decoder.reject = func(p []byte, err error) { b.problems.Add(schema.At(shown(p), err)) }
	for _, text := range c.Delete {
		b.note(b.delete(text))
	}
	for _, a := range c.Replace {
		b.note(b.write(a, true))
	}
	for _, a := range c.Update {
		b.note(b.write(a, false))
	}
	for _, a := range c.Add {
		b.note(b.members(a, adding))
	}
	for _, a := range c.Remove {
		b.note(b.members(a, removing))
	}
	if err := b.problems.Err(); err != nil {
		return nil, err
	}
	return b.plan, nil
}

type compiler struct {
	plan     *Plan
	cursor   cursor
	decoder  decoder
	problems schema.Problems
}

func (b *compiler) note(err error) {
	if err != nil {
		b.problems.Add(err)
	}
}

func (b *compiler) delete(text string) error {
	p, err := path.Parse(text)
	if err != nil {
		return err
	}
	pattern, err := b.plan.model.Pattern(p)
	if err != nil {
		return err
	}
	if len(pattern.Prefix()) > leaf.MaxPathLength {
		return schema.At(text, errTooLong)
	}
	// Wildcard names pass over what cannot be deleted. Naming it is a mistake.
	if n, err := b.plan.model.Find(p); err == nil && n.IsKey() {
		return schema.At(text, errDeleteKey)
	} else if err == nil && !n.Config {
		return schema.At(text, errState)
	}
	b.plan.deletes = append(b.plan.deletes, pattern)
	return nil
}

func (b *compiler) write(a change.Assignment, replace bool) error {
	route, err := b.cursor.seek(b.plan.model, leaf.Path(a.Path))
	if err != nil {
		return err
	}
	v, err := rawjson.Parse(a.Value)
	if err != nil {
		return schema.At(a.Path, err)
	}
	w := write{way: hops(route), replace: replace}
	var ok bool
	known := b.problems.Len()
	if w.value, ok = b.decoder.at(b.plan.model.Root(), w.way, v); b.problems.Len() > known {
		return wrapped(a.Path, b.plan.model.End(route), v)
	} else if !ok {
		return nil
	}
	if replace && w.value.entry && v.Empty() {
		return schema.At(a.Path, errEmptyEntry)
	}
	w.path = string(b.decoder.path)
	b.plan.writes = append(b.plan.writes, w)
	return nil
}

// wrapped explains the errors of a value that repeats the name of its node, if it does.
func wrapped(at string, s *schema.Node, v rawjson.Value) error {
	if name, _, ok := wrapper(s, v); ok && s.Child(name) == nil {
		return schema.At(at, fmt.Errorf("the value is wrapped in its own name; give only what is inside %q", name))
	}
	return nil
}

// Leaves returns how many leaves the plan's values hold.
func (p *Plan) Leaves() (count int) {
	for _, w := range p.writes {
		count += w.value.leaves()
	}
	return count
}

// Scopes returns what the plan writes, sorted: each subtree that it deletes or replaces (for a wildcard, the
// pattern's prefix), and each leaf that an update sets, but not the key leaves that its path implies. An update
// that only creates an entry or a presence container writes that node.
func (p *Plan) Scopes() []leaf.Path {
	var scopes []leaf.Path
	for _, pattern := range p.deletes {
		scopes = append(scopes, pattern.Prefix())
	}
	for _, w := range p.writes {
		if w.replace {
			scopes = append(scopes, leaf.Path(shown([]byte(w.path))))
			continue
		}
		w.value.walk([]byte(w.path), func(at []byte, f *fragment) {
			if len(f.kids) == 0 && (f.value != leaf.Absent || f.schema.HasValue()) {
				scopes = append(scopes, leaf.Path(at))
			}
		})
	}
	slices.Sort(scopes)
	return slices.Compact(scopes)
}
