package owner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Ledger is the ownership of one target, indexed by path. It is not safe for concurrent use.
type Ledger struct {
	model    *schema.Model
	digests  map[string]leaf.Value
	holdings map[string]*Holding
	// claims has those of each path, the highest priority first, and then by name.
	claims    map[leaf.Path][]claim
	exclusive map[string][]schema.Pattern
	kept      map[leaf.Path]leaf.Value
	size      int
}

// claim is what one intent wants at one path.
type claim struct {
	intent   string
	priority change.Priority
	value    leaf.Value
}

func byRank(a, b claim) int {
	return cmp.Or(cmp.Compare(b.priority, a.priority), strings.Compare(a.intent, b.intent))
}

// NewLedger returns the ledger that the internal ones among a target's leaves describe.
func NewLedger(model *schema.Model, stored []leaf.Leaf) *Ledger {
	l := &Ledger{
		model: model, digests: map[string]leaf.Value{}, holdings: map[string]*Holding{}, claims: map[leaf.Path][]claim{},
		exclusive: map[string][]schema.Pattern{}, kept: map[leaf.Path]leaf.Value{},
	}
	for _, record := range stored {
		l.put(record)
	}
	return l
}

// Patch follows a committed diff.
func (l *Ledger) Patch(diff leaf.Diff) {
	for _, e := range Records(diff) {
		l.put(leaf.Leaf{Path: e.Path, Value: e.New})
	}
}

func (l *Ledger) put(record leaf.Leaf) {
	if name, is := strings.CutPrefix(string(record.Path), holdingPrefix); is {
		h, _ := decode(record.Value) // What cannot be read owns nothing, and Check reports it.
		l.hold(name, h)
	} else if name, is := strings.CutPrefix(string(record.Path), DigestPrefix); is {
		setOrDelete(l.digests, name, record.Value)
	} else if p, is := strings.CutPrefix(string(record.Path), keptPrefix); is {
		setOrDelete(l.kept, leaf.Path(p), record.Value)
	}
}

func setOrDelete[Key, Value comparable](m map[Key]Value, key Key, value Value) {
	var none Value
	if m[key] = value; value == none {
		delete(m, key)
	}
}

// hold gives an intent another holding, or none.
func (l *Ledger) hold(name string, h *Holding) {
	old := l.holdings[name]
	for _, listed := range old.Leaves() {
		rest := slices.DeleteFunc(l.claims[listed.Path], func(c claim) bool { return c.intent == name })
		if l.claims[listed.Path] = rest; len(rest) == 0 {
			delete(l.claims, listed.Path)
		}
	}
	for _, listed := range h.Leaves() {
		c := claim{name, h.priority, listed.Value}
		at, _ := slices.BinarySearchFunc(l.claims[listed.Path], c, byRank)
		l.claims[listed.Path] = slices.Insert(l.claims[listed.Path], at, c)
	}
	l.size += len(h.Leaves()) - len(old.Leaves())
	setOrDelete(l.holdings, name, h)
	if delete(l.exclusive, name); h != nil && len(h.exclusive) > 0 {
		l.exclusive[name] = l.patterns(h)
	}
}

// patterns returns a holding's exclusive paths, as far as the model still has them.
func (l *Ledger) patterns(h *Holding) (patterns []schema.Pattern) {
	for _, text := range h.exclusive {
		if p, err := pattern(l.model, text); err == nil {
			patterns = append(patterns, p)
		}
	}
	return patterns
}

// Len returns the number of claims.
func (l *Ledger) Len() int { return l.size }

// Holding returns what an intent has on the target, or nil.
func (l *Ledger) Holding(intent string) *Holding { return l.holdings[intent] }

// Digests returns that of each intent's definition, by name.
func (l *Ledger) Digests() map[string]string {
	digests := make(map[string]string, len(l.digests))
	for name, digest := range l.digests {
		digests[name] = schema.Text(digest)
	}
	return digests
}

// Owners returns the intents that list a path, the highest priority first.
func (l *Ledger) Owners(p leaf.Path) (intents []string) {
	for _, c := range l.claims[p] {
		intents = append(intents, c.intent)
	}
	return intents
}

// eclipsedBy returns the intent that has won a choice for another case than the one that the spot lies in, if any.
func (l *Ledger) eclipsedBy(s tree.Spot) string {
	for _, in := range s.Cases {
		if claims := l.claims[in.Path]; len(claims) > 0 && claims[0].value != in.Value {
			return claims[0].intent
		}
	}
	return ""
}

// wanted returns the value that the intents together want at a spot: for a leaf-list, the members of them all.
func (l *Ledger) wanted(s tree.Spot) leaf.Value {
	claims := l.claims[s.Path]
	switch {
	case len(claims) == 0 || l.eclipsedBy(s) != "":
		return leaf.Absent
	case len(claims) == 1 || s.Node.Kind != schema.LeafList:
		return claims[0].value
	}
	lists := make([][]leaf.Value, len(claims))
	for n, c := range claims {
		lists[n] = s.Node.Items(c.value)
	}
	return s.Node.Members(nil, lists...)
}

// overruledBy returns the intent that keeps another from having a value that it lists, if any.
func (l *Ledger) overruledBy(s tree.Spot, listed leaf.Value) string {
	if winner := l.claims[s.Path][0]; winner.value != listed && s.Node.Kind != schema.LeafList {
		return winner.intent
	}
	return l.eclipsedBy(s)
}

// disagreement returns an error if the intents that list a path cannot all be in force.
func (l *Ledger) disagreement(p leaf.Path, node *schema.Node) error {
	claims := l.claims[p]
	for n := 1; n < len(claims); n++ {
		a, b := claims[n-1], claims[n]
		switch {
		case node != nil && node.Kind == schema.List:
			return failure.Precondition.Errorf("intents %s and %s both list entries of %s; an ordered list has one owner, so move them into one intent",
				a.intent, b.intent, p)
		case node != nil && node.Kind == schema.LeafList:
			return nil
		case a.priority == b.priority && a.value != b.value:
			what := string(p)
			if parent, name, is := choiceAt(p); is {
				what = fmt.Sprintf("the choice %s in %s", name, parent)
			}
			return failure.Precondition.Errorf("intents %s and %s disagree on %s, and both have priority %d; make them agree, or give one a higher priority",
				a.intent, b.intent, what, a.priority)
		}
	}
	return nil
}

// disagreements checks sorted paths. spots holds those of them that the model has.
func (l *Ledger) disagreements(paths []leaf.Path, spots []tree.Spot) error {
	var problems schema.Problems
	note := func(err error) {
		if err != nil {
			problems.Add(err)
		}
	}
	for _, s := range spots {
		note(l.disagreement(s.Path, s.Node))
	}
	for _, p := range paths {
		if _, _, is := choiceAt(p); is {
			note(l.disagreement(p, nil))
		}
	}
	return problems.Err()
}

// Check returns what is wrong with the ledger, given the configuration that it belongs to. settled reports
// whether an intent's transaction was the last to write a leaf, which must then have the value that the intents want.
func (l *Ledger) Check(config *tree.Tree, settled func(leaf.Path) bool) (faults []string) {
	for _, name := range slices.Sorted(maps.Keys(l.digests)) {
		if l.holdings[name] == nil {
			faults = append(faults, fmt.Sprintf("the record of what intent %s owns is missing or corrupt", name))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(l.holdings)) {
		if l.digests[name] == leaf.Absent {
			faults = append(faults, fmt.Sprintf("intent %s owns leaves, and has no definition", name))
		}
	}
	paths := slices.Sorted(maps.Keys(l.claims))
	spots := config.Spots(paths)
	if err := l.disagreements(paths, spots); err != nil {
		faults = append(faults, strings.Split(err.Error(), "\n")...)
	}
	for _, s := range spots {
		if wanted := l.wanted(s); s.Node.Kind == schema.Leaf && wanted != leaf.Absent && wanted != s.Value && settled(s.Path) {
			faults = append(faults, fmt.Sprintf("an intent left %s with another value than its owner %s lists", s.Path, l.claims[s.Path][0].intent))
		}
	}
	return faults
}
