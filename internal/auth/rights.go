package auth

import (
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// covers reports whether one of a role's entries takes in the target. Labels are those of inv, which may be nil.
// A pattern such as "leaf*" never matches the selector "leaf=no", which stands for other targets.
func covers(entries []string, inv *inventory.Inventory, target change.Target) bool {
	return slices.ContainsFunc(entries, func(entry string) bool {
		switch {
		case entry == everything:
			return true
		case target.IsSelector():
			return false
		case config.SelectsByLabel(entry):
			return selects(entry, inv, target)
		}
		return matches(entry, string(target))
	})
}

func selects(entry string, inv *inventory.Inventory, name change.Target) bool {
	selector, err := config.ParseSelector(entry)
	if err != nil || inv == nil {
		return false
	}
	target, err := inv.Target(name)
	return err == nil && selector.Matches(target.Labels)
}

// relabelled reports whether a target that is in both inventories comes into the role's rights, or leaves them.
func relabelled(role config.Role, before, after *inventory.Inventory) bool {
	if before == after {
		return false
	}
	readable := slices.Concat(role.ReadOnly, role.ReadWrite)
	return slices.ContainsFunc(after.Targets(), func(t *inventory.Target) bool {
		_, err := before.Target(t.Name)
		return err == nil && (covers(readable, before, t.Name) != covers(readable, after, t.Name) ||
			covers(role.ReadWrite, before, t.Name) != covers(role.ReadWrite, after, t.Name))
	})
}

// matches reports whether name fits pattern, in which * stands for any text.
func matches(pattern, name string) bool {
	part, pattern, wild := strings.Cut(pattern, "*")
	if !wild {
		return name == part
	}
	name, ok := strings.CutPrefix(name, part)
	for ok {
		if part, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
	}
	return false
}
