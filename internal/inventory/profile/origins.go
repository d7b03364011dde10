package profile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Origins gives top-level nodes their own origins. It is text, so that it compares with ==: rules such as
// "/sys=native", with spaces between them and the most specific first. The zero value has no rule.
type Origins string

var (
	originSubject = regexp.MustCompile(`^(/([\w.-]+:)?[\w.-]+|[\w.*-]+)$`)
	originName    = regexp.MustCompile(`^[^\s=]*$`)
)

// NewOrigins takes origins by top-level path, such as "/system", or by module, where * stands for any text.
// A path wins over a module, and a module's whole name over a pattern. Of two patterns, the longer wins.
func NewOrigins(origins map[string]string) (Origins, error) {
	rank := func(subject string) int {
		return slices.Index([]bool{strings.HasPrefix(subject, "/"), !strings.Contains(subject, "*"), true}, true)
	}
	var rules []string
	for _, subject := range slices.SortedFunc(maps.Keys(origins), func(a, b string) int {
		return cmp.Or(rank(a)-rank(b), len(b)-len(a), cmp.Compare(a, b))
	}) {
		if !originSubject.MatchString(subject) {
			return "", fmt.Errorf("%.200q is neither a top-level path, such as /system, nor a module's name or pattern, such as openconfig-*", subject)
		}
		if !originName.MatchString(origins[subject]) {
			return "", fmt.Errorf("the origin %.200q of %s is not one word", origins[subject], subject)
		}
		rules = append(rules, subject+"="+origins[subject])
	}
	return Origins(strings.Join(rules, " ")), nil
}

// UnmarshalJSON reads the mapping that NewOrigins takes, in place of the rules so far.
func (o *Origins) UnmarshalJSON(text []byte) (err error) {
	var origins map[string]string
	if !slices.Contains([]string{`""`, `"~"`}, string(text)) && json.Unmarshal(text, &origins) != nil {
		return errors.New(`expected a mapping from a top-level path or a module to its origin, such as {/system: native, "openconfig-*": openconfig}`)
	}
	*o, err = NewOrigins(origins)
	return err
}

// OriginOf returns the origin of a top-level node and of all beneath it.
func (p Profile) OriginOf(module, name string) string {
	for rule := range strings.FieldsSeq(string(p.Origins)) {
		subject, origin, _ := strings.Cut(rule, "=")
		// A subject has no character that makes a pattern malformed.
		if matched, _ := path.Match(subject, module); matched || subject == "/"+name || subject == "/"+module+":"+name {
			return origin
		}
	}
	return p.Origin
}
