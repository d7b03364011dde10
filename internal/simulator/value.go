package simulator

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// value is parsed JSON that keeps the order of members and the spelling of numbers.
type value struct {
	shape   shape
	text    string   // of a scalar
	members []member // of an object
	items   []value  // of an array
}

type shape uint8

const (
	scalar shape = iota
	object
	array
)

type member struct {
	step
	value
}

func (v value) member(name string) (value, bool) {
	for _, m := range v.members {
		if m.name == name {
			return m.value, true
		}
	}
	return value{}, false
}

func (v value) isList() bool { return len(v.items) > 0 && v.items[0].shape == object }

func (v value) isLeaf() bool { return v.shape != object && !v.isList() }

// contains reports whether the test holds for any member, however deep.
func (v value) contains(test func(member) bool) bool {
	return slices.ContainsFunc(v.members, func(m member) bool { return test(m) || m.contains(test) }) ||
		slices.ContainsFunc(v.items, func(item value) bool { return item.contains(test) })
}

func parseValue(text []byte) (value, error) {
	if !json.Valid(text) {
		return value{}, invalid("the value is not JSON")
	}
	in := json.NewDecoder(bytes.NewReader(text))
	in.UseNumber()
	return readValue(in), nil
}

// readValue reads from valid JSON, so no token fails.
func readValue(in *json.Decoder) value {
	token, _ := in.Token()
	switch token := token.(type) {
	case string:
		return value{text: quote(token)}
	case json.Number:
		return value{text: token.String()}
	case bool:
		return value{text: strconv.FormatBool(token)}
	case json.Delim:
		v := value{shape: array}
		if token == '{' {
			v.shape = object
		}
		for in.More() {
			if v.shape == array {
				v.items = append(v.items, readValue(in))
				continue
			}
			name, _ := in.Token()
			v.members = append(v.members, member{newStep(name.(string), nil), readValue(in)})
		}
		_, _ = in.Token()
		return v
	}
	return value{text: "null"}
}

func quote(s string) string {
	var b strings.Builder
	out := json.NewEncoder(&b)
	out.SetEscapeHTML(false)
	_ = out.Encode(s) // a string always encodes
	return strings.TrimSuffix(b.String(), "\n")
}

// emptyLeaf is the value of YANG's type empty.
const emptyLeaf = "[null]"

// unquote returns a JSON scalar as it appears in a key.
func unquote(text string) string {
	var s string
	if text == emptyLeaf || strings.HasPrefix(text, `"`) && json.Unmarshal([]byte(text), &s) == nil {
		return s
	}
	return text
}

// leafText prints a leaf or a leaf-list, with each string passed through rewrite.
func (v value) leafText(rewrite func(string) string) string {
	if v.shape == array {
		items := make([]string, len(v.items))
		for i, item := range v.items {
			items[i] = item.leafText(rewrite)
		}
		return "[" + strings.Join(items, ",") + "]"
	}
	if strings.HasPrefix(v.text, `"`) {
		if s := unquote(v.text); rewrite(s) != s {
			return quote(rewrite(s))
		}
	}
	return v.text
}

func fromTyped(typed *gnmi.TypedValue) (value, error) {
	switch t := typed.GetValue().(type) {
	case *gnmi.TypedValue_JsonIetfVal:
		return parseValue(t.JsonIetfVal)
	case *gnmi.TypedValue_JsonVal:
		return parseValue(t.JsonVal)
	case *gnmi.TypedValue_StringVal:
		return value{text: quote(t.StringVal)}, nil
	case *gnmi.TypedValue_BytesVal:
		return value{text: quote(base64.StdEncoding.EncodeToString(t.BytesVal))}, nil
	case *gnmi.TypedValue_BoolVal:
		return value{text: strconv.FormatBool(t.BoolVal)}, nil
	case *gnmi.TypedValue_IntVal:
		return value{text: strconv.FormatInt(t.IntVal, 10)}, nil
	case *gnmi.TypedValue_UintVal:
		return value{text: strconv.FormatUint(t.UintVal, 10)}, nil
	case *gnmi.TypedValue_DoubleVal:
		return parseValue(strconv.AppendFloat(nil, t.DoubleVal, 'f', -1, 64))
	case *gnmi.TypedValue_LeaflistVal:
		v := value{shape: array}
		for _, element := range t.LeaflistVal.GetElement() {
			item, err := fromTyped(element)
			if err != nil {
				return v, err
			}
			v.items = append(v.items, item)
		}
		return v, nil
	}
	return value{}, invalid("the value is missing or of an unsupported kind")
}

// typed returns a leaf or a leaf-list in the PROTO encoding.
func (v value) typed() *gnmi.TypedValue {
	if v.shape == array {
		if len(v.items) == 1 && v.items[0].text == "null" { // YANG's type empty
			return value{text: "true"}.typed()
		}
		list := &gnmi.ScalarArray{}
		for _, item := range v.items {
			list.Element = append(list.Element, item.typed())
		}
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: list}}
	}
	if n, err := strconv.ParseUint(v.text, 10, 64); err == nil {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: n}}
	}
	if n, err := strconv.ParseInt(v.text, 10, 64); err == nil {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_IntVal{IntVal: n}}
	}
	if n, err := strconv.ParseFloat(v.text, 64); err == nil {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_DoubleVal{DoubleVal: n}}
	}
	if v.text == "true" || v.text == "false" {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_BoolVal{BoolVal: v.text == "true"}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: unquote(v.text)}}
}

// stored parses text that leafText printed.
func stored(text string) value {
	if !strings.HasPrefix(text, "[") {
		return value{text: text}
	}
	v, _ := parseValue([]byte(text))
	return v
}
