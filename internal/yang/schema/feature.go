package schema

import (
	"fmt"
	"slices"
	"strings"
)

func (l *loader) checkFeatureChoice() {
	for _, name := range sortedKeys(l.source.Features) {
		m := l.modules[name]
		if m == nil {
			l.problems.Add(fmt.Errorf("features are given for %s, which is not part of the model%s", name, suggest(name, sortedKeys(l.modules))))
			continue
		}
		for _, feature := range l.source.Features[name] {
			l.lookup(m.files[0].top, "feature", feature)
		}
	}
}

func (l *loader) featureEnabled(feature *statement) bool {
	enabled, known := l.features[feature]
	if !known {
		chosen, limited := l.source.Features[feature.file.module.name]
		l.within(feature, func() { enabled = l.supported(feature) && (!limited || slices.Contains(chosen, feature.arg)) })
		l.features[feature] = enabled
	}
	return enabled
}

// supported reports whether every if-feature of s holds.
func (l *loader) supported(s *statement) bool {
	for _, condition := range s.subs.all("if-feature") {
		spaced := strings.ReplaceAll(strings.ReplaceAll(condition.arg, "(", " ( "), ")", " ) ")
		e := featureExpr{l: l, at: condition, words: strings.Fields(spaced)}
		holds := e.or()
		if e.malformed || len(e.words) > 0 {
			l.failf(condition, "malformed if-feature %q", condition.arg)
		}
		if !holds {
			return false
		}
	}
	return true
}

// featureExpr evaluates an if-feature as it reads it.
type featureExpr struct {
	l         *loader
	at        *statement
	words     []string
	malformed bool
}

func (e *featureExpr) accept(word string) bool {
	found := len(e.words) > 0 && e.words[0] == word
	if found {
		e.words = e.words[1:]
	}
	return found
}

func (e *featureExpr) or() bool {
	holds := e.and()
	for e.accept("or") {
		holds = e.and() || holds
	}
	return holds
}

func (e *featureExpr) and() bool {
	holds := e.factor()
	for e.accept("and") {
		holds = e.factor() && holds
	}
	return holds
}

func (e *featureExpr) factor() bool {
	switch {
	case len(e.words) == 0:
		e.malformed = true
		return false
	case e.accept("not"):
		return !e.factor()
	case e.accept("("):
		holds := e.or()
		e.malformed = !e.accept(")") || e.malformed
		return holds
	}
	feature := e.l.lookup(e.at, "feature", e.words[0])
	e.words = e.words[1:]
	return feature != nil && e.l.featureEnabled(feature)
}
