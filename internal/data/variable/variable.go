// Package variable fills in the variables of an intent. It works on parsed paths and values, so what a variable
// holds never becomes syntax, and is never expanded again.
package variable

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure/near"
)

const opening = "${"

var (
	reference = regexp.MustCompile(`\$\$\{|\$\{(target|(vars|labels)\.[^{}$\[\]=\s]+)\}|\$\{`)
	errSyntax = errors.New("a variable is written ${vars.NAME}, ${labels.NAME} or ${target}; write $${ for the characters ${")
)

// Escape returns what stands for exactly this text in an intent.
func Escape(text string) string { return strings.ReplaceAll(text, opening, "$"+opening) }

// Lookup returns the value of a variable such as "vars.ntp".
type Lookup func(name string) (rawjson.Value, error)

// Any has every variable. Filling with it checks only how they are written.
func Any(string) (rawjson.Value, error) { return `"x"`, nil }

// Of returns the variables of one target.
func Of(target string, labels map[string]string, vars map[string]json.RawMessage) Lookup {
	return func(name string) (rawjson.Value, error) {
		kind, key, _ := strings.Cut(name, ".")
		var hint string
		switch kind {
		case "target":
			return rawjson.Quote(target), nil
		case "labels":
			if text, has := labels[key]; has {
				return rawjson.Value(document.AppendScalar(nil, text)), nil
			}
			hint = near.Hint(key, maps.Keys(labels))
		default:
			if v := find(vars, key); v != "" && v.Kind() != rawjson.Null {
				return v, nil
			} else if v == "" {
				hint = near.Hint(key, maps.Keys(vars))
			}
		}
		return "", fmt.Errorf("${%s} is not set for this target%s", name, hint)
	}
}

// find takes each dot for a step into a mapping, unless a variable has the whole name.
func find(vars map[string]json.RawMessage, name string) rawjson.Value {
	if whole, has := vars[name]; has {
		return rawjson.Value(whole)
	}
	steps := strings.Split(name, ".")
	v := rawjson.Value(vars[steps[0]])
	for _, step := range steps[1:] {
		if v == "" || v.Kind() != rawjson.Object {
			return ""
		}
		v = maps.Collect(v.Members())[step]
	}
	return v
}

// Path fills in the keys and the names of a path.
func (look Lookup) Path(text string) (string, error) {
	if !strings.Contains(text, opening) {
		return text, nil
	}
	p, err := path.Parse(text)
	if err != nil {
		return "", err
	}
	for n, e := range p {
		if p[n].Name, err = look.part(e.Name, "/[]="); err != nil {
			return "", err
		}
		for k, key := range e.Keys {
			if e.Keys[k].Value, err = look.part(key.Value, ""); err != nil {
				return "", err
			}
		}
	}
	return p.String(), nil
}

func (look Lookup) part(written, forbidden string) (string, error) {
	text, err := look.text(written)
	if err == nil && text != written && (text == "" || text == "*" || text == "..." || strings.ContainsAny(text, forbidden)) {
		err = fmt.Errorf("%s is empty, a wildcard or more than one name, so it cannot stand in a path", written)
	}
	return text, err
}

// Value fills in the strings of valid JSON. A string that is exactly one variable becomes its value, of whatever shape.
func (look Lookup) Value(value json.RawMessage) (json.RawMessage, error) {
	if !bytes.Contains(value, []byte(opening)) {
		return value, nil
	}
	return document.MapStrings(value, func(written string) (rawjson.Value, error) {
		if m := reference.FindStringSubmatch(written); m != nil && m[0] == written && m[1] != "" {
			return look(m[1])
		}
		text, err := look.text(written)
		return rawjson.Quote(text), err
	})
}

func (look Lookup) text(written string) (text string, err error) {
	text = reference.ReplaceAllStringFunc(written, func(match string) string {
		switch {
		case err != nil:
		case match == "$"+opening:
			return opening
		case match == opening:
			err = errSyntax
		default:
			var v rawjson.Value
			switch v, err = look(match[len(opening) : len(match)-1]); {
			case err != nil:
			case v.Kind() == rawjson.Object || v.Kind() == rawjson.Array:
				err = fmt.Errorf("%s is a list or a mapping, so it can only be a whole value", match)
			case v.Kind() == rawjson.String:
				return v.Text()
			default:
				return string(v)
			}
		}
		return ""
	})
	return text, err
}

// Fill fills in a path and its value.
func (look Lookup) Fill(at string, value json.RawMessage) (string, json.RawMessage, error) {
	at, err := look.Path(at)
	if err == nil {
		value, err = look.Value(value)
	}
	return at, value, err
}
