package config

import (
	"fmt"
	"strings"
)

// Selector is a list of labels that a target must all have, as in "role=leaf,site=ams".
type Selector []Label

// Label is one of a target's labels.
type Label struct{ Key, Value string }

// ParseSelector reads a selector.
func ParseSelector(text string) (Selector, error) {
	var s Selector
	for term := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(term, "=")
		l := Label{strings.TrimSpace(key), strings.TrimSpace(value)}
		if l.Key == "" || l.Value == "" || strings.ContainsAny(l.Key+l.Value, "=*") {
			return nil, fmt.Errorf("%.200q is neither a target's name, nor *, nor labels such as role=leaf,site=ams", text)
		}
		s = append(s, l)
	}
	return s, nil
}

// Matches reports whether a target with these labels is selected.
func (s Selector) Matches(labels map[string]string) bool {
	for _, l := range s {
		if labels[l.Key] != l.Value {
			return false
		}
	}
	return true
}
