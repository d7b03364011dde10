// Package owner decides which intent owns which leaf of one target. It does no I/O.
//
// Ownership is kept in internal leaves of the target's own configuration. So it is part of each diff, and whatever
// commits, undoes or restores configuration does the same to ownership, in the same step:
//
//	/@intents/NAME  the digest of the intent's definition
//	/@owned/NAME    its Holding
//	/@kept/PATH     the value of a mandatory leaf that no intent lists any more, and that stays because its entry does
package owner

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// The beginnings of the internal paths.
const (
	Digests       = "/@intents"
	DigestPrefix  = Digests + "/"
	holdingPrefix = "/@owned/"
	keptPrefix    = "/@kept"
)

// Holding is what one intent lists for one target, with its variables filled in. It never changes.
type Holding struct {
	priority  change.Priority
	exclusive []string
	// leaves is sorted. Beside the flat form, it has the case that the intent takes of each choice, as in tree.Spot.
	leaves []leaf.Leaf
	text   leaf.Value
	// alone is the tree of those leaves, unless the holding was read from the store.
	alone *tree.Tree
}

// Hold returns the holding of an intent that lists these assignments.
func Hold(model *schema.Model, priority change.Priority, listed change.Assignments, exclusive []string) (*Holding, error) {
	plan, err := tree.Compile(model, change.Change{Update: listed})
	if err != nil {
		return nil, err
	}
	alone := tree.New(model)
	diff, err := alone.Apply(plan)
	if err != nil {
		return nil, err
	}
	h := &Holding{priority: priority, alone: alone, exclusive: slices.Compact(slices.Sorted(slices.Values(exclusive)))}
	for _, text := range h.exclusive {
		if _, err := pattern(model, text); err != nil {
			return nil, fmt.Errorf("exclusive: %w", err)
		}
	}
	for _, s := range alone.Spots(diff.Paths()) {
		h.leaves = append(append(h.leaves, s.Leaf), s.Cases...)
	}
	slices.SortFunc(h.leaves, func(a, b leaf.Leaf) int { return strings.Compare(string(a.Path), string(b.Path)) })
	h.leaves = slices.Compact(h.leaves)
	h.text = h.encode()
	return h, nil
}

func pattern(model *schema.Model, text string) (schema.Pattern, error) {
	p, err := path.Parse(text)
	if err != nil {
		return schema.Pattern{}, err
	}
	return model.Pattern(p)
}

// Leaves returns what the intent lists. The caller must not change it.
func (h *Holding) Leaves() []leaf.Leaf {
	if h == nil {
		return nil
	}
	return h.leaves
}

// Equal reports whether two holdings are the same. Either may be nil.
func (h *Holding) Equal(other *Holding) bool { return h.value() == other.value() }

func (h *Holding) value() leaf.Value {
	if h == nil {
		return leaf.Absent
	}
	return h.text
}

func (h *Holding) encode() leaf.Value {
	exclusive, _ := json.Marshal(h.exclusive) // Strings always can be.
	text := fmt.Appendf(nil, `{"priority":%d,"exclusive":%s,"leaves":{`, h.priority, exclusive)
	for n, l := range h.leaves {
		if n > 0 {
			text = append(text, ',')
		}
		text = append(append(rawjson.AppendString(text, string(l.Path)), ':'), l.Value...)
	}
	return leaf.Value(append(text, "}}"...))
}

// decode returns nil for leaf.Absent.
func decode(text leaf.Value) (h *Holding, err error) {
	if text == leaf.Absent {
		return nil, nil
	}
	if text[0] != '{' || !json.Valid([]byte(text)) {
		return nil, errors.New("it is not a JSON object")
	}
	h = &Holding{text: text}
	for key, member := range rawjson.Value(text).Members() {
		switch {
		case key == "priority":
			err = errors.Join(err, h.priority.UnmarshalJSON([]byte(member)))
		case key == "exclusive":
			err = errors.Join(err, json.Unmarshal([]byte(member), &h.exclusive))
		case member.Kind() == rawjson.Object:
			for p, value := range member.Members() {
				h.leaves = append(h.leaves, leaf.Leaf{Path: leaf.Path(p), Value: leaf.Value(value)})
			}
		}
	}
	return h, err
}

// Config returns a diff without what it does to ownership.
func Config(diff leaf.Diff) leaf.Diff { return diff[len(Records(diff)):] }

// Records returns what a diff does to ownership. Internal paths sort before all others.
func Records(diff leaf.Diff) leaf.Diff {
	n := 0
	for n < len(diff) && diff[n].Path.Internal() {
		n++
	}
	return diff[:n:n]
}

// Event is what a diff does to one intent on its target.
type Event struct {
	Intent string
	Action change.IntentAction
}

// Events returns the intents that a diff adds, changes or removes, sorted.
func Events(diff leaf.Diff) (events []Event) {
	for _, e := range Records(diff) {
		name, isDigest := strings.CutPrefix(string(e.Path), DigestPrefix)
		if !isDigest {
			var isHolding bool
			name, isHolding = strings.CutPrefix(string(e.Path), holdingPrefix)
			if _, told := diff.At(leaf.Path(DigestPrefix + name)); told || !isHolding {
				continue
			}
		}
		action := change.IntentChanged
		if e.Old == leaf.Absent {
			action = change.IntentAdded
		} else if e.New == leaf.Absent {
			action = change.IntentRemoved
		}
		events = append(events, Event{name, action})
	}
	slices.SortFunc(events, func(a, b Event) int { return strings.Compare(a.Intent, b.Intent) })
	return events
}

// Touched returns the paths whose owners a diff changes, or what those want of them.
// A choice stands for the node that has it.
func Touched(diff leaf.Diff) (paths []leaf.Path) {
	for _, e := range Records(diff) {
		if !strings.HasPrefix(string(e.Path), holdingPrefix) {
			continue
		}
		old, _ := decode(e.Old) // What cannot be read owns nothing, and "lockstep verify" reports it.
		next, _ := decode(e.New)
		changed := leaf.Compare(old.Leaves(), next.Leaves())
		if old != nil && next != nil && old.priority != next.priority {
			changed = changed.Overlay(leaf.Compare(nil, next.leaves))
		}
		for _, c := range changed {
			parent, _, isChoice := choiceAt(c.Path)
			if !isChoice {
				parent = c.Path
			}
			paths = append(paths, parent)
		}
	}
	return paths
}

func choiceAt(p leaf.Path) (parent leaf.Path, name string, is bool) {
	cut := strings.LastIndex(string(p), tree.ChoiceMark)
	if cut < 0 || strings.Contains(string(p[cut:]), "]") {
		return "", "", false
	}
	return p[:max(cut, 1)], string(p[cut+len(tree.ChoiceMark):]), true
}

// Shown returns paths for a message, in which an intent stands for its records.
func Shown(paths []leaf.Path) (texts []string) {
	for _, p := range paths {
		text := strings.TrimPrefix(string(p), keptPrefix)
		for _, prefix := range []string{DigestPrefix, holdingPrefix} {
			if name, is := strings.CutPrefix(text, prefix); is {
				text = "intent " + name
			}
		}
		texts = append(texts, text)
	}
	slices.Sort(texts)
	return slices.Compact(texts)
}
