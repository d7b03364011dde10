package gateway

import (
	"encoding/base64"
	"encoding/json"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// holdsJSON reports whether a field's text is JSON, which an answer then has as it is, and as null where it is absent.
func holdsJSON(f protoreflect.FieldDescriptor) bool {
	return f.Kind() == protoreflect.StringKind && !f.ContainingMessage().IsMapEntry() &&
		slices.Contains([]protoreflect.Name{"value", "old", "new", "before", "after", "request", "definition"}, f.Name())
}

func isTime(m protoreflect.MessageDescriptor) bool {
	return m.FullName() == "google.protobuf.Timestamp"
}

func each[T any](count int, get func(int) T) iter.Seq[T] {
	return func(yield func(T) bool) {
		for n := 0; n < count && yield(get(n)); n++ {
		}
	}
}

func fields(m protoreflect.MessageDescriptor) iter.Seq[protoreflect.FieldDescriptor] {
	return each(m.Fields().Len(), m.Fields().Get)
}

func enumValues(e protoreflect.EnumDescriptor) iter.Seq[protoreflect.EnumValueDescriptor] {
	return each(e.Values().Len(), e.Values().Get)
}

// wordOf returns "applied" for UNTIL_APPLIED.
func wordOf(v protoreflect.EnumValueDescriptor) string {
	return strings.TrimPrefix(strings.ToLower(string(v.Name())), strings.ToLower(string(v.Parent().Name()))+"_")
}

// appendMessage writes what a script expects, which protojson does not: numbers as numbers, values as JSON, and every field.
func appendMessage(out []byte, m protoreflect.Message) []byte {
	if t, ok := m.Interface().(*timestamppb.Timestamp); ok {
		return rawjson.AppendString(out, t.AsTime().Format(time.RFC3339Nano))
	}
	if d, ok := m.Interface().(*durationpb.Duration); ok {
		return rawjson.AppendString(out, d.AsDuration().String())
	}
	return appendAll(out, "{}", fields(m.Descriptor()), func(out []byte, f protoreflect.FieldDescriptor) []byte {
		out = append(rawjson.AppendString(out, string(f.Name())), ':')
		switch v := m.Get(f); {
		case f.HasPresence() && !m.Has(f):
			return append(out, "null"...)
		case f.IsMap():
			return appendMap(out, f, v.Map())
		case f.IsList():
			return appendAll(out, "[]", each(v.List().Len(), v.List().Get), func(out []byte, v protoreflect.Value) []byte { return appendValue(out, f, v) })
		default:
			return appendValue(out, f, v)
		}
	})
}

func appendAll[T any](out []byte, brackets string, items iter.Seq[T], write func([]byte, T) []byte) []byte {
	out = append(out, brackets[0])
	start := len(out)
	for item := range items {
		if len(out) > start {
			out = append(out, ',')
		}
		out = write(out, item)
	}
	return append(out, brackets[1])
}

func appendMap(out []byte, f protoreflect.FieldDescriptor, m protoreflect.Map) []byte {
	members := map[string]protoreflect.Value{}
	for key, value := range m.Range {
		members[key.String()] = value
	}
	return appendAll(out, "{}", slices.Values(slices.Sorted(maps.Keys(members))), func(out []byte, key string) []byte {
		return appendValue(append(rawjson.AppendString(out, key), ':'), f.MapValue(), members[key])
	})
}

func appendValue(out []byte, f protoreflect.FieldDescriptor, v protoreflect.Value) []byte {
	switch {
	case f.Message() != nil:
		return appendMessage(out, v.Message())
	case f.Enum() != nil:
		return rawjson.AppendString(out, wordOf(f.Enum().Values().ByNumber(v.Enum())))
	case f.Kind() == protoreflect.BytesKind:
		return rawjson.AppendString(out, base64.StdEncoding.EncodeToString(v.Bytes()))
	case holdsJSON(f) && v.String() == "":
		return append(out, "null"...)
	case f.Kind() != protoreflect.StringKind, holdsJSON(f) && json.Valid([]byte(v.String())):
		return append(out, v.String()...)
	}
	return rawjson.AppendString(out, v.String())
}
