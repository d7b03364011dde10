package gateway

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// BaselineWord stands for change.Baseline where a point in history is asked for.
const BaselineWord = "baseline"

// parameter is a field of a request, or of a message in it, as a URL gives it.
type parameter struct {
	protoreflect.FieldDescriptor
	// path leads to it from the request.
	path string
}

// parameters returns them by their own names, so that the log's filter.status is "status".
func parameters(request protoreflect.MessageDescriptor) map[string]parameter {
	all := map[string]parameter{}
	for f := range fields(request) {
		if f.Message() != nil && !isTime(f.Message()) {
			for name, inner := range parameters(f.Message()) {
				all[name] = parameter{inner.FieldDescriptor, string(f.Name()) + "." + inner.path}
			}
		} else if f != fileField(request) {
			all[string(f.Name())] = parameter{f, string(f.Name())}
		}
	}
	return all
}

// spell returns a value as the protocol writes it.
func (p parameter) spell(text string) string {
	switch {
	case p.Enum() != nil:
		for value := range enumValues(p.Enum()) {
			if wordOf(value) == text {
				return string(value.Name())
			}
		}
	case p.Kind() == protoreflect.Uint64Kind && text == BaselineWord:
		return fmt.Sprint(uint64(change.Baseline))
	}
	return text
}

// fill makes a request from the path, the query, the headers and the body. Nothing is ignored, since a misspelt
// parameter may be the one that was to make a call harmless.
func fill(request proto.Message, r *http.Request, inPath map[string]string, body []byte) error {
	m := request.ProtoReflect()
	if err := fillBody(m, body); err != nil {
		return err
	}
	given, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return failure.Invalid.Errorf("the query is malformed: %w", err)
	}
	for name, value := range inPath {
		given.Add(name, value)
	}
	if f := keyField(m.Descriptor()); f != nil {
		for _, key := range r.Header.Values("Idempotency-Key") {
			given.Add(string(f.Name()), strings.Trim(key, `"`))
		}
	}
	known := parameters(m.Descriptor())
	for name, values := range given {
		p, ok := known[name]
		if !ok {
			return failure.Invalid.Errorf("unknown parameter %.40q; this call takes %v", name, slices.Sorted(maps.Keys(known)))
		}
		for n, value := range values {
			if values[n] = p.spell(value); !utf8.ValidString(value) {
				return failure.Invalid.Errorf("%s is not UTF-8", name)
			}
		}
		if err := runtime.PopulateQueryParameters(request, url.Values{p.path: values}, utilities.NewDoubleArray(nil)); err != nil {
			return failure.Invalid.Errorf("%.500s", err)
		}
	}
	return nil
}

func fillBody(m protoreflect.Message, body []byte) error {
	f := fileField(m.Descriptor())
	if f == nil {
		if len(body) == 0 {
			return nil
		}
		if err := protojson.Unmarshal(body, m.Interface()); err != nil {
			return failure.Invalid.Errorf("the body is not this call's parameters as JSON: %.500s", err)
		}
		return nil
	}
	// JSON is left to the service, which also takes the bare settings with which a candidate is committed.
	if len(body) == 0 {
		body = []byte("{}")
	} else if !json.Valid(body) || !utf8.Valid(body) {
		request, err := change.Parse("body", body)
		if err == nil {
			body, err = request.MarshalJSON()
		}
		if err != nil {
			return err
		}
	}
	m.Set(f, protoreflect.ValueOfString(string(body)))
	return nil
}
