package inventory

import (
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Select returns, sorted, the targets that a name or a selector stands for. A selector is "*", or
// labels that must all match, as in "role=leaf,site=ams". No match is failure.NotFound.
func (inv *Inventory) Select(selector change.Target) ([]change.Target, error) {
	if !selector.IsSelector() {
		if _, err := inv.Target(selector); err != nil {
			return nil, err
		}
		return []change.Target{selector}, nil
	}
	labels, err := parseSelector(selector)
	if err != nil {
		return nil, err
	}
	var names []change.Target
	for _, t := range inv.targets {
		if t.has(labels) {
			names = append(names, t.Name)
		}
	}
	if len(names) == 0 {
		return nil, failure.NotFound.Errorf(`no target matches %.200q; "lockstep targets" lists them`, selector)
	}
	return names, nil
}

type label struct{ key, value string }

func parseSelector(selector change.Target) ([]label, error) {
	if selector == "*" {
		return nil, nil
	}
	var labels []label
	for term := range strings.SplitSeq(string(selector), ",") {
		key, value, _ := strings.Cut(term, "=")
		l := label{strings.TrimSpace(key), strings.TrimSpace(value)}
		if l.key == "" || l.value == "" || strings.ContainsAny(l.key+l.value, "=*") {
			return nil, failure.Invalid.Errorf("%.200q is neither a target's name, nor *, nor labels such as role=leaf,site=ams", selector)
		}
		labels = append(labels, l)
	}
	return labels, nil
}

func (t *Target) has(labels []label) bool {
	for _, l := range labels {
		if t.Labels[l.key] != l.value {
			return false
		}
	}
	return true
}
