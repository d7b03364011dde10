package document

import (
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure/near"
)

// Decoder fills Go values from nodes.
//
// Structs name their keys in yaml or json tags, and an unknown key is an error. What a node leaves
// out or leaves empty keeps its value, so decoding over defaults overrides them. A single value
// stands for a list of one. A field of type Node takes the node itself, to be decoded later.
//
// Where leaving a key out is the riskier choice, give its field a tag such as `empty:"name a file, or leave the key out"`.
// A blank value, or one that expands to nothing, is then an error that ends with this advice.
type Decoder struct {
	// Expand, if set, rewrites the text of each scalar first.
	Expand func(string) (string, error)
}

// Decode fills what into points to.
func (d Decoder) Decode(n Node, into any) error { return d.decode(n, reflect.ValueOf(into).Elem()) }

// DecodeFile is Decode for a file's top level, where keys that start with "x-" only hold anchors.
func (d Decoder) DecodeFile(n Node, into any) error {
	return d.fields(n, reflect.ValueOf(into).Elem(), func(key string) bool { return strings.HasPrefix(key, "x-") })
}

func (d Decoder) decode(n Node, v reflect.Value) error {
	switch into := v.Addr().Interface().(type) {
	case *Node:
		*into = n
		return nil
	case *json.RawMessage:
		*into = n.JSON()
		return nil
	case encoding.TextUnmarshaler:
		return d.scalar(n, func(text string) error { return into.UnmarshalText([]byte(text)) })
	case json.Unmarshaler:
		return delegate(n, into)
	case *time.Duration:
		return d.scalar(n, func(text string) (err error) { *into, err = ParseDuration(text); return err })
	}
	switch v.Kind() {
	case reflect.Pointer:
		if n.IsEmpty() {
			return nil
		}
		v.Set(reflect.New(v.Type().Elem()))
		return d.decode(n, v.Elem())
	case reflect.Struct:
		return d.fields(n, v, func(string) bool { return false })
	case reflect.Map:
		return d.entries(n, v)
	case reflect.Slice:
		return d.items(n, v)
	default:
		return d.scalar(n, func(text string) error { return set(v, text) })
	}
}

// IsEmptySection is IsEmpty for a place where no text belongs, so that YAML's "~" is empty too.
func (n Node) IsEmptySection() bool { return n.IsEmpty() || string(n.raw()) == `"~"` }

// delegate hands a node to its type's own UnmarshalJSON, and moves the place of an error into this document.
func delegate(n Node, into json.Unmarshaler) error {
	err := into.UnmarshalJSON(n.raw())
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*placedError](err); ok {
		if err = inner.err; inner.offset > 0 {
			n.at = n.start + inner.offset
		}
	}
	return n.fault(err)
}

// fault places err at the node, under the name of its key.
func (n Node) fault(err error) error {
	if n.key == "" {
		return n.Errorf("%w", err)
	}
	return n.Errorf("%.200s: %w", n.key, err)
}

// NeedMapping returns an error unless the node is a mapping or an empty section.
func (n Node) NeedMapping() error {
	if n.IsMapping() || n.IsEmptySection() {
		return nil
	}
	return n.fault(errors.New(`expected a mapping of "key: value" pairs`))
}

func (d Decoder) fields(n Node, v reflect.Value, ignore func(key string) bool) error {
	fields := fieldsOf(v.Type())
	for key, member := range n.Members() {
		if field, known := fields[key]; known {
			if advice := field.Tag.Get("empty"); advice != "" && d.blank(member) {
				return member.Errorf("%s is empty; %s", key, advice)
			}
			if err := d.decode(member, v.FieldByIndex(field.Index)); err != nil {
				return err
			}
		} else if !ignore(key) {
			hint := near.Hint(key, maps.Keys(fields))
			return member.Errorf("unknown key %.200q%s", key,
				cmp.Or(hint, "; the keys here are "+strings.Join(slices.Sorted(maps.Keys(fields)), ", ")))
		}
	}
	return n.NeedMapping()
}

func (d Decoder) blank(n Node) bool {
	var text string
	return n.IsBlank() || !n.IsMapping() && !n.IsList() && d.Decode(n, &text) == nil && text == ""
}

func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, f := range reflect.VisibleFields(t) {
		if key, _, _ := strings.Cut(cmp.Or(f.Tag.Get("yaml"), f.Tag.Get("json")), ","); key != "" {
			fields[key] = f
		}
	}
	return fields
}

// entries makes a new map, because the old one may be shared with the defaults.
func (d Decoder) entries(n Node, v reflect.Value) error {
	if !n.IsMapping() {
		return n.NeedMapping()
	}
	entries := reflect.MakeMap(v.Type())
	for key, value := range v.Seq2() {
		entries.SetMapIndex(key, value)
	}
	for key, member := range n.Members() {
		value := reflect.New(v.Type().Elem()).Elem()
		if err := d.decode(member, value); err != nil {
			return err
		}
		entries.SetMapIndex(reflect.ValueOf(key).Convert(v.Type().Key()), value)
	}
	v.Set(entries)
	return nil
}

func (d Decoder) items(n Node, v reflect.Value) error {
	if n.IsEmptySection() {
		return nil
	}
	items := n.Items()
	if !n.IsList() {
		items = slices.Values([]Node{n})
	}
	v.SetZero()
	for item := range items {
		if item.IsEmpty() {
			return item.fault(errors.New("an item of the list is empty"))
		}
		v.Grow(1)
		v.SetLen(v.Len() + 1)
		if err := d.decode(item, v.Index(v.Len()-1)); err != nil {
			return err
		}
	}
	return nil
}

func (d Decoder) scalar(n Node, take func(text string) error) (err error) {
	var text string
	switch raw := n.raw(); {
	case n.IsEmpty():
		return nil
	case n.IsMapping() || n.IsList():
		return n.fault(errors.New(`expected a single value; quote text that holds brackets or ": "`))
	case raw[0] == '"':
		text = rawjson.Unquote(raw)
	default:
		text = string(raw)
	}
	if d.Expand != nil {
		if text, err = d.Expand(text); err != nil {
			return n.fault(err)
		}
	}
	if err := take(text); err != nil {
		return n.fault(err)
	}
	return nil
}

func set(v reflect.Value, text string) error {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
		return nil
	case v.Kind() == reflect.Bool:
		i := slices.Index([]string{"false", "true", "no", "yes", "off", "on"}, strings.ToLower(text))
		if i < 0 {
			return fmt.Errorf("%.40q is neither true nor false", text)
		}
		v.SetBool(i%2 == 1)
		return nil
	}
	bits := v.Type().Bits()
	if v.CanInt() {
		bits--
	}
	number, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		return fmt.Errorf("%.40q is not a whole number from 0 to %d", text, ^uint64(0)>>(64-bits))
	}
	v.Set(reflect.ValueOf(number).Convert(v.Type()))
	return nil
}

// ParseDuration reads a length of time such as 90s, 10m, 1h30m or 30d. It is never negative.
func ParseDuration(text string) (time.Duration, error) {
	spelled := text
	if days, rest, ok := strings.Cut(text, "d"); ok {
		if n, err := strconv.ParseUint(days, 10, 32); err == nil {
			spelled = fmt.Sprintf("%dh%s", n*24, rest)
		}
	}
	d, err := time.ParseDuration(spelled)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%.40q is not a length of time such as 90s, 10m, 12h or 30d", text)
	}
	return d, nil
}
