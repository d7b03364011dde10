package schema

import (
	"regexp"
	"strings"
)

// syntax is what RFC 7950 allows a statement to have.
type syntax struct {
	args []string        // its possible arguments, if it has only a few
	form *regexp.Regexp  // of its argument
	subs map[string]bool // its substatements, and whether each can be repeated
	must []string        // those of them that it needs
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

// has lists the substatements. One that ends in * can be repeated.
func has(subs string, must ...string) syntax {
	s := syntax{subs: map[string]bool{}, must: must}
	for sub := range strings.FieldsSeq(subs) {
		keyword, repeats := strings.CutSuffix(sub, "*")
		s.subs[keyword] = repeats
	}
	return s
}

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
