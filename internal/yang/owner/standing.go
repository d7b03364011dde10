package owner

import (
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// Finding is a path at which the configuration is not what an intent lists.
type Finding struct {
	Path leaf.Path
	// State is change.Overridden or change.Overruled.
	State change.IntentState
	// By is the intent that overrules it.
	By string
}

// Findings returns where an intent does not have its way.
func (l *Ledger) Findings(config *tree.Tree, intent string) (findings []Finding) {
	listed := l.holdings[intent].Leaves()
	paths := exclusiveLeaves(config, l.exclusive[intent])
	for _, one := range listed {
		paths = append(paths, one.Path)
	}
	slices.Sort(paths)
	for _, s := range config.Spots(slices.Compact(paths)) {
		if value := leaf.ValueAt(listed, s.Path); value != leaf.Absent && l.overruledBy(s, value) != "" {
			findings = append(findings, Finding{s.Path, change.Overruled, l.overruledBy(s, value)})
		} else if l.overrides(s, intent) {
			findings = append(findings, Finding{Path: s.Path, State: change.Overridden})
		}
	}
	return findings
}

// Overrides returns, by intent, the paths at which a plain change goes against it.
func (l *Ledger) Overrides(config *tree.Tree, diff leaf.Diff) map[string][]leaf.Path {
	exclusive := slices.Collect(maps.Keys(l.exclusive))
	diff = diff.Where(func(e leaf.Edit) bool {
		return len(l.claims[e.Path]) > 0 || slices.ContainsFunc(exclusive, func(intent string) bool { return l.excludes(intent, e.Path) })
	})
	overridden := map[string][]leaf.Path{}
	for _, s := range config.Spots(diff.Paths()) {
		e, _ := diff.At(s.Path)
		s.Value = e.New
		for _, intent := range slices.Compact(slices.Sorted(slices.Values(append(l.Owners(s.Path), exclusive...)))) {
			if l.overrides(s, intent) {
				overridden[intent] = append(overridden[intent], s.Path)
			}
		}
	}
	return overridden
}

// overrides reports whether the value at a spot is one that applying an intent would put right.
func (l *Ledger) overrides(s tree.Spot, intent string) bool {
	listed := leaf.ValueAt(l.holdings[intent].Leaves(), s.Path)
	switch {
	case l.excludes(intent, s.Path) && l.stray(s):
		return true
	case listed == leaf.Absent || listed == s.Value || l.overruledBy(s, listed) != "":
		return false
	case s.Node.Kind == schema.LeafList:
		return l.members(s, nil, s.Node.Items(listed)) != s.Value
	case s.Node.Kind == schema.List:
		held, order := leaf.OrderOf(s.Value), leaf.OrderOf(listed)
		return !slices.Equal(held, leaf.Arrange(held, order))
	}
	return listed != s.Value
}

func (l *Ledger) excludes(intent string, p leaf.Path) bool {
	return slices.ContainsFunc(l.exclusive[intent], func(pattern schema.Pattern) bool { return pattern.Matches(p) })
}

// stray reports whether a spot holds something that no intent lists, and that its entry can do without.
func (l *Ledger) stray(s tree.Spot) bool {
	wanted := l.wanted(s)
	if s.Node.Kind == schema.LeafList {
		return s.Node.Members(s.Node.Items(wanted), s.Node.Items(s.Value)) != leaf.Absent
	}
	return s.Value != leaf.Absent && wanted == leaf.Absent && s.Node.Kind != schema.List && l.kept[s.Path] != s.Value
}

// members returns the value of a leaf-list once some members have left and others have joined.
func (l *Ledger) members(s tree.Spot, leave, join []leaf.Value) leaf.Value {
	value := s.Node.Members(leave, s.Node.Items(s.Value), join)
	if !s.Node.OrderedByUser || value == leaf.Absent {
		return value
	}
	return schema.Array(leaf.Arrange(s.Node.Items(value), s.Node.Items(l.wanted(s))))
}

func exclusiveLeaves(config *tree.Tree, patterns []schema.Pattern) (paths []leaf.Path) {
	for _, pattern := range patterns {
		for _, match := range config.Find(pattern, tree.View{}) {
			for _, l := range match.Leaves() {
				paths = append(paths, l.Path)
			}
		}
	}
	return paths
}
