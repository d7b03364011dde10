package schema

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// checkFile reports what the grammar does not allow in a file, and takes it out.
func (l *loader) checkFile(f *file) {
	if f.encoding != nil {
		l.note(syntaxWarning, true, f.encoding.Error(), costNothing)
	}
	for _, s := range f.slips {
		l.note(syntaxWarning, true, fmt.Sprintf("%s:%d: %s", f.shown, s.line, s.text), costNothing)
	}
	if !identifier.MatchString(f.top.arg) {
		l.flawf(f.top, costNothing, "malformed %s %q", f.top.keyword, f.top.arg)
	}
	l.checkSubstatements(f.top, grammar[f.top.keyword])
}

func (l *loader) checkSubstatements(s *statement, rule syntax) {
	kept := s.subs[:0]
	for _, sub := range s.subs {
		if sub.isExtension() {
			s.file.extensions, kept = append(s.file.extensions, sub), append(kept, sub)
			continue
		}
		own, known := grammar[sub.keyword]
		switch repeats, allowed := rule.subs[sub.keyword]; {
		case !known:
			l.flawf(sub, costStatement, "%.100q is not a YANG statement%s", sub.keyword, suggest(sub.keyword, sortedKeys(grammar)))
		case !allowed:
			l.flawf(sub, costStatement, "%s does not apply to %s %s", sub.keyword, s.keyword, oneLine(s.arg))
		case !repeats && kept.first(sub.keyword) != nil:
			l.flawf(sub, "the first counts", "%s %s has more than one %s", s.keyword, oneLine(s.arg), sub.keyword)
		case l.checkArgument(sub, own):
			l.checkSubstatements(sub, own)
			kept = append(kept, sub)
		}
	}
	s.subs = l.distinct(kept)
	for _, keyword := range rule.must {
		if s.subs.first(keyword) == nil {
			l.flawf(s, costNothing, "%s %s lacks its %s", s.keyword, s.arg, keyword)
		}
	}
	if d := s.subs.first("default"); d != nil && (s.subs.arg("mandatory") == "true" || cmp.Or(s.subs.arg("min-elements"), "0") != "0") {
		l.flawf(d, "it may be left unset", "%s %s is mandatory, so it cannot have a default", s.keyword, s.arg)
		s.subs = s.subs.without(func(s *statement) bool { return s.keyword == "mandatory" || s.keyword == "min-elements" })
	}
}

// pathName is what can name a node in a path, though it may be no identifier of YANG, such as "802.1x".
var pathName = regexp.MustCompile(`^\w[\w.+-]*$`)

// checkArgument reports whether s has an argument that can be used, after mending it if its meaning is plain.
func (l *loader) checkArgument(s *statement, rule syntax) bool {
	switch mended := strings.TrimSpace(s.arg); {
	case s.bare && s.keyword != "input" && s.keyword != "output":
		l.flawf(s, costStatement, "%s lacks its argument", s.keyword)
		return false
	case rule.args != nil && !slices.Contains(rule.args, s.arg):
		mended = strings.ToLower(mended)
		return l.mend(s, mended, slices.Contains(rule.args, mended), fmt.Sprintf("%s takes one of %s", s.keyword, strings.Join(rule.args, ", ")))
	case rule.form != nil && !rule.form.MatchString(s.arg):
		usable := rule.form.MatchString(mended) || rule.form == identifier && pathName.MatchString(mended)
		return l.mend(s, mended, usable, fmt.Sprintf("malformed %s %q", s.keyword, s.arg))
	}
	return true
}

func (l *loader) mend(s *statement, mended string, usable bool, flaw string) bool {
	if !usable {
		l.flawf(s, costStatement, "%s", flaw)
		return false
	}
	l.flawf(s, fmt.Sprintf("it is read as %q", mended), "%s", flaw)
	s.arg = mended
	return true
}

// distinct takes out a definition whose name another of its kind has. Data nodes are checked once they are built.
func (l *loader) distinct(list statements) statements {
	if len(list) < 2 {
		return list
	}
	seen := map[[2]string]*statement{}
	return slices.DeleteFunc(list, func(s *statement) bool {
		switch s.keyword {
		case "typedef", "grouping", "identity", "feature", "extension", "enum", "bit", "case", "choice":
		default:
			return false
		}
		name := [2]string{s.keyword, s.arg}
		first := seen[name]
		if first == nil {
			seen[name] = s
			return false
		}
		// The name of a case or a choice is in no path, so both can stay.
		spare, cost := s.keyword != "case" && s.keyword != "choice", costNothing
		if spare {
			cost = "the first counts"
		}
		l.flawf(s, cost, "%s %s is already defined, at %s", s.keyword, s.arg, first.position())
		return spare
	})
}

// checkNames resolves the types and groupings that the tree has not needed: those in operations and unused groupings.
func (l *loader) checkNames(list statements) {
	for _, s := range list {
		switch s.keyword {
		case "type":
			l.typeOf(s)
		case "uses":
			l.lookup(s, "grouping", s.arg)
		}
		l.checkNames(s.subs)
	}
}
