package schema

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// syntax is what RFC 7950 allows a statement to have.
type syntax struct {
	args []string       // its possible arguments, if it has only a few
	form *regexp.Regexp // of its argument
	subs []string       // its substatements; one that ends in * can be repeated
	must []string       // those of them that it needs
}

var (
	identifier = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
	date       = regexp.MustCompile(`^\d{4}-\d\d-\d\d$`)
	trimmed    = regexp.MustCompile(`(?s)^\S(.*\S)?$`)
	notBlank   = regexp.MustCompile(`\S`)
	truth      = []string{"true", "false"}
)

// Substatements that many statements share.
const (
	dataSubs        = " container* list* leaf* leaf-list* anydata* anyxml* choice* uses* "
	scopeSubs       = " typedef* grouping* " + dataSubs
	operationSubs   = " action* notification* "
	conditionalSubs = " when if-feature* status "
	restrictionSubs = " error-message error-app-tag "
	moduleSubs      = " yang-version import* include* organization contact revision* extension* feature* identity* " +
		" augment* rpc* notification* deviation* " + scopeSubs
)

func has(subs string, must ...string) syntax { return syntax{subs: strings.Fields(subs), must: must} }

func (s syntax) of(form *regexp.Regexp) syntax {
	s.form = form
	return s
}

func (s syntax) among(args ...string) syntax {
	s.args = args
	return s
}

// grammar has every statement but description and reference, which are taken anywhere.
var grammar = map[string]syntax{
	"module":     has("namespace prefix"+moduleSubs, "namespace", "prefix").of(identifier),
	"submodule":  has("belongs-to"+moduleSubs, "belongs-to").of(identifier),
	"belongs-to": has("prefix", "prefix"),
	"import":     has("prefix revision-date", "prefix"),
	"include":    has("revision-date"),
	"extension":  has("argument status").of(identifier),
	"argument":   has("yin-element"),
	"feature":    has("if-feature* status").of(identifier),
	"identity":   has("if-feature* base* status").of(identifier),
	"typedef":    has("type units default status", "type").of(identifier),
	"grouping":   has("status" + scopeSubs + operationSubs).of(identifier),

	"container": has("must* presence config" + conditionalSubs + scopeSubs + operationSubs).of(identifier),
	"list":      has("must* key unique* config min-elements max-elements ordered-by" + conditionalSubs + scopeSubs + operationSubs).of(identifier),
	"leaf":      has("type units must* default config mandatory"+conditionalSubs, "type").of(identifier),
	"leaf-list": has("type units must* default* config min-elements max-elements ordered-by"+conditionalSubs, "type").of(identifier),
	"anydata":   has("must* config mandatory" + conditionalSubs).of(identifier),
	"anyxml":    has("must* config mandatory" + conditionalSubs).of(identifier),
	"choice":    has("default config mandatory case*" + conditionalSubs + dataSubs).of(identifier),
	"case":      has(conditionalSubs + dataSubs).of(identifier),
	"uses":      has("refine* augment*" + conditionalSubs),
	"refine":    has("if-feature* must* presence default* config mandatory min-elements max-elements"),
	"augment":   has("case*" + conditionalSubs + dataSubs + operationSubs),
	"deviation": has("deviate*", "deviate"),
	"deviate":   has("type units must* unique* default* config mandatory min-elements max-elements").among("not-supported", "add", "replace", "delete"),

	"rpc":          has("if-feature* status typedef* grouping* input output").of(identifier),
	"action":       has("if-feature* status typedef* grouping* input output").of(identifier),
	"notification": has("if-feature* status must*" + scopeSubs).of(identifier),
	"input":        has("must*" + scopeSubs),
	"output":       has("must*" + scopeSubs),

	"type":    has("range length pattern* fraction-digits enum* bit* base* path require-instance type*"),
	"enum":    has("if-feature* value status").of(trimmed),
	"bit":     has("if-feature* position status").of(identifier),
	"pattern": has("modifier" + restrictionSubs),
	"range":   has(restrictionSubs), "length": has(restrictionSubs), "must": has(restrictionSubs),

	"config": {args: truth}, "mandatory": {args: truth}, "require-instance": {args: truth}, "yin-element": {args: truth},
	"modifier": {args: []string{"invert-match"}}, "ordered-by": {args: []string{"user", "system"}},
	"status": {args: []string{"current", "deprecated", "obsolete"}}, "yang-version": {args: []string{"1", "1.1"}},
	"prefix": {form: identifier}, "revision": {form: date}, "revision-date": {form: date},
	"key": {form: notBlank}, "unique": {form: notBlank},
	"base": {}, "contact": {}, "default": {}, "error-app-tag": {}, "error-message": {}, "fraction-digits": {},
	"if-feature": {}, "max-elements": {}, "min-elements": {}, "namespace": {}, "organization": {}, "path": {},
	"position": {}, "presence": {}, "units": {}, "value": {}, "when": {},
}

// checkSyntax reports what the grammar does not allow in s. A statement in the wrong place would otherwise be
// ignored without a word.
func (l *loader) checkSyntax(s *statement) {
	rule, known := grammar[s.keyword]
	switch {
	case !known:
		l.failf(s, "%q is not a YANG statement%s", s.keyword, suggest(s.keyword, sortedKeys(grammar)))
		return
	case !s.source.HasArgument && s.keyword != "input" && s.keyword != "output":
		l.failf(s, "%s lacks its argument", s.keyword)
	case rule.args != nil && !slices.Contains(rule.args, s.arg):
		l.failf(s, "%s takes one of %s", s.keyword, strings.Join(rule.args, ", "))
	case rule.form != nil && !rule.form.MatchString(s.arg):
		l.failf(s, "malformed %s %q", s.keyword, s.arg)
	}
	for _, keyword := range rule.must {
		if s.subs.first(keyword) == nil {
			l.failf(s, "%s %s lacks its %s", s.keyword, s.arg, keyword)
		}
	}
	for _, sub := range s.subs {
		switch _, known := grammar[sub.keyword]; {
		case !known || rule.repeats(sub.keyword):
		case !slices.Contains(rule.subs, sub.keyword):
			l.failf(sub, "%s does not apply to %s %s", sub.keyword, s.keyword, oneLine(s.arg))
		case s.subs.first(sub.keyword) != sub:
			l.failf(sub, "%s %s has more than one %s", s.keyword, oneLine(s.arg), sub.keyword)
		}
	}
	l.checkDistinct(s.subs)
	if d := s.subs.first("default"); d != nil && (s.subs.arg("mandatory") == "true" || cmp.Or(s.subs.arg("min-elements"), "0") != "0") {
		l.failf(d, "%s %s is mandatory, so it cannot have a default", s.keyword, s.arg)
	}
}

func (s syntax) repeats(keyword string) bool { return slices.Contains(s.subs, keyword+"*") }

// checkDistinct reports a definition whose name another of its kind has. Data nodes are checked once they are built.
func (l *loader) checkDistinct(list statements) {
	seen := map[[2]string]*statement{}
	for _, s := range list {
		switch s.keyword {
		case "typedef", "grouping", "identity", "feature", "extension", "enum", "bit", "case", "choice":
			name := [2]string{s.keyword, s.arg}
			if first := seen[name]; first != nil {
				l.failf(s, "%s %s is already defined, at %s", s.keyword, s.arg, first.position())
			}
			seen[name] = s
		}
	}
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
