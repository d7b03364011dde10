package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/xpath"
)

type identity struct {
	name      string
	module    *module
	value     leaf.Value
	enabled   bool
	ancestors []*identity
	derived   []*identity // transitively
}

func (id *identity) String() string { return id.module.name + ":" + id.name }

// linkIdentities takes the identities of every loaded module, implemented or not.
func (l *loader) linkIdentities() {
	for _, m := range l.sortedModules() {
		for _, s := range m.body.all("identity") {
			l.identity(s)
		}
	}
}

func (l *loader) identity(s *statement) *identity {
	if id := l.identities[s]; id != nil {
		return id
	}
	id := &identity{name: s.arg, module: s.file.module, enabled: l.supported(s, possibly)}
	id.value = quote(id.String())
	l.within(s, func() {
		for _, base := range l.bases(s) {
			for _, ancestor := range append([]*identity{base}, base.ancestors...) {
				if !slices.Contains(id.ancestors, ancestor) {
					id.ancestors, ancestor.derived = append(id.ancestors, ancestor), append(ancestor.derived, id)
				}
			}
		}
	})
	l.identities[s] = id
	return id
}

func (l *loader) bases(s *statement) []*identity {
	var out []*identity
	for _, base := range s.subs.all("base") {
		if found := l.lookup(base, "identity", base.arg); found != nil {
			out = append(out, l.identity(found))
		}
	}
	return out
}

// identitySet is what an identityref accepts.
type identitySet struct {
	bases  []*identity
	byName map[string][]*identity
}

func newIdentitySet(bases []*identity) *identitySet {
	set := &identitySet{bases, map[string][]*identity{}}
	for _, id := range bases[0].derived {
		if id.enabled && !slices.ContainsFunc(bases, func(b *identity) bool { return !slices.Contains(id.ancestors, b) }) {
			set.byName[id.name] = append(set.byName[id.name], id)
		}
	}
	return set
}

// find resolves a name that has a module's name, its prefix or neither. Text from a YANG file comes with the
// file's prefixes. Of several identities with a bare name, that of the module home wins.
func (set *identitySet) find(text string, prefixes xpath.Prefixes, home string) (*identity, error) {
	qualifier, name := splitName(text)
	if prefixes != nil {
		if module, ok := prefixes(qualifier); ok && qualifier == "" {
			home = module
		} else if ok {
			qualifier = module
		}
	}
	var fits []*identity
	for _, id := range set.byName[name] {
		if qualifier == id.module.name || qualifier == "" && id.module.name == home {
			return id, nil
		}
		if qualifier == "" || qualifier == id.module.prefix {
			fits = append(fits, id)
		}
	}
	switch {
	case len(fits) == 1:
		return fits[0], nil
	case len(fits) > 1:
		return nil, fmt.Errorf("is ambiguous; write %s or %s", fits[0], fits[1])
	}
	return nil, reason(func() string { return set.refusal(name) })
}

func (set *identitySet) refusal(name string) string {
	var bases []string
	for _, base := range set.bases {
		bases = append(bases, base.String())
	}
	hint := suggest(name, sortedKeys(set.byName))
	if same := set.byName[name]; len(same) > 0 {
		hint = fmt.Sprintf(" (did you mean %q?)", same[0])
	} else if hint == "" {
		hint = "; if another module defines it, list that module in the model"
	}
	return "is not an identity derived from " + strings.Join(bases, " and ") + hint
}
