package schema

import (
	"fmt"
	"slices"
	"strings"
)

// checkFeatures warns of unknown names in the source's choice of features, and settles every feature.
func (l *loader) checkFeatures() {
	for name, chosen := range l.source.Features {
		m := l.modules[name]
		if m == nil {
			l.note(featureWarning, true, fmt.Sprintf("features are given for %s, which is not part of the model%s", name, suggest(name, sortedKeys(l.modules))), costNothing)
			continue
		}
		for _, feature := range chosen {
			if m.body.named("feature", feature) == nil {
				l.note(featureWarning, true, m.files[0].top.position()+": "+m.lacks("feature", feature), costNothing)
			}
		}
	}
	for _, m := range l.sortedModules() {
		for _, feature := range m.body.all("feature") {
			l.featureEnabled(feature)
		}
	}
}

func (l *loader) featureEnabled(feature *statement) bool {
	enabled, known := l.features[feature]
	if !known {
		chosen, limited := l.source.Features[feature.file.module.name]
		enabled = !limited || slices.Contains(chosen, feature.arg)
		l.within(feature, func() { enabled = l.supported(feature, asChosen) && enabled })
		l.features[feature] = enabled
	}
	return enabled
}

// assumption is how the features of a module count when the source makes no choice among them. They are all on,
// except on SR Linux: its features tell platforms apart, so no device has them all, and each may be on or off.
type assumption uint8

const (
	asChosen  assumption = iota // all are on
	possibly                    // on SR Linux, each is what makes the condition hold
	certainly                   // on SR Linux, each is what makes it fail
)

// supported reports whether every if-feature of s holds.
func (l *loader) supported(s *statement, assume assumption) bool {
	return !slices.ContainsFunc(s.subs, func(sub *statement) bool { return sub.keyword == "if-feature" && !l.featureHolds(sub, assume) })
}

// featureHolds evaluates an if-feature. One with a flaw removes nothing.
func (l *loader) featureHolds(condition *statement, assume assumption) bool {
	if l.dialect != SRLinux {
		assume = asChosen
	}
	spaced := strings.ReplaceAll(strings.ReplaceAll(condition.arg, "(", " ( "), ")", " ) ")
	e := featureExpr{l: l, at: condition, words: strings.Fields(spaced), assume: assume}
	holds := e.or()
	if e.malformed || len(e.words) > 0 {
		l.flawf(condition, costStatement, "malformed if-feature %q", condition.arg)
	}
	if e.malformed || len(e.words) > 0 || e.unknown {
		return assume != certainly
	}
	return holds
}

// featureExpr evaluates an if-feature as it reads it.
type featureExpr struct {
	l                  *loader
	at                 *statement
	words              []string
	assume             assumption
	negated            bool
	malformed, unknown bool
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
		e.negated = !e.negated
		holds := !e.factor()
		e.negated = !e.negated
		return holds
	case e.accept("("):
		holds := e.or()
		e.malformed = !e.accept(")") || e.malformed
		return holds
	}
	feature := e.l.lookup(e.at, "feature", e.words[0])
	if e.words = e.words[1:]; feature == nil {
		e.unknown = true
		return false
	}
	if _, chosen := e.l.source.Features[feature.file.module.name]; !chosen && e.assume != asChosen {
		return e.negated != (e.assume == possibly)
	}
	return e.l.featureEnabled(feature)
}
