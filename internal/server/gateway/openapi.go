package gateway

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/api"
)

// object is a part of the OpenAPI document.
type object map[string]any

// schemas collects the messages that the document refers to.
type schemas map[string]object

// describe returns the OpenAPI 3.1 document of the routes.
func describe() ([]byte, error) {
	known, paths := schemas{}, map[string]object{}
	text := object{"type": "string"}
	known["Error"] = object{"type": "object", "required": []string{"error"}, "properties": object{
		"error":       object{"type": "object", "properties": object{"code": text, "message": text}},
		"transaction": known.message((&api.Transaction{}).ProtoReflect().Descriptor()),
	}}
	uses := map[protoreflect.Name]int{}
	for _, r := range routes {
		if r.rpc() == nil {
			return nil, fmt.Errorf("the route %s names no method", r.path)
		}
		operation := known.operation(r)
		if uses[r.method]++; uses[r.method] > 1 {
			operation["operationId"] = fmt.Sprint(r.method, uses[r.method])
		}
		if paths[Prefix+r.path] == nil {
			paths[Prefix+r.path] = object{}
		}
		paths[Prefix+r.path][strings.ToLower(r.verb)] = operation
	}
	return json.MarshalIndent(object{
		"openapi":  "3.1.0",
		"info":     object{"title": "Lockstep", "version": "v1", "description": "Lockstep's management service as JSON over HTTP."},
		"paths":    paths,
		"security": []object{{"basic": []string{}}, {"bearer": []string{}}, {}},
		"components": object{"schemas": known, "securitySchemes": object{
			"basic": object{"type": "http", "scheme": "basic"}, "bearer": object{"type": "http", "scheme": "bearer"},
		}},
	}, "", "  ")
}

func content(schema object, types ...string) object {
	all := object{}
	for _, t := range types {
		all[t] = object{"schema": schema}
	}
	return all
}

func (s schemas) operation(r route) object {
	m, list := r.rpc(), []object{}
	known := parameters(m.Input())
	for _, name := range slices.Sorted(maps.Keys(known)) {
		p := object{"name": name, "in": "query", "schema": s.field(known[name].FieldDescriptor)}
		if strings.Contains(r.path, "{"+name+"}") {
			p["in"], p["required"], p["schema"] = "path", true, s.element(known[name].FieldDescriptor)
		}
		list = append(list, p)
	}
	if keyField(m.Input()) != nil {
		list = append(list, object{
			"name": "Idempotency-Key", "in": "header", "schema": object{"type": "string"}, "description": "The same key again is the same transaction.",
		})
	}
	operation := object{"operationId": r.method, "summary": r.summary, "tags": []protoreflect.Name{m.Parent().Name()}, "parameters": list, "responses": s.responses(m)}
	if fileField(m.Input()) != nil {
		operation["requestBody"] = object{"description": "A change file.", "content": content(object{"type": "object"}, "application/json", "application/yaml")}
	}
	return operation
}

func (s schemas) responses(m protoreflect.MethodDescriptor) object {
	response := func(description, mediaType string, schema object) object {
		return object{"description": description, "content": content(schema, mediaType)}
	}
	const plain = "application/json"
	all := object{"default": response("The call failed.", plain, reference("Error"))}
	switch mannerOf(m) {
	case single:
		all["200"] = response("The answer.", plain, s.message(m.Output()))
	case outcome:
		all["200"] = response("The transaction is applied.", plain, reference("Transaction"))
		all["202"] = response("The transaction has come as far as the call asked, and goes on.", plain, reference("Transaction"))
	case silent:
		all["200"] = response("It is done.", plain, object{"type": "object"})
	case lines:
		all["200"] = response("One message a line. If the call fails, the last is an Error.", "application/x-ndjson", s.message(m.Output()))
	}
	return all
}

func reference(name string) object { return object{"$ref": "#/components/schemas/" + name} }

func (s schemas) message(m protoreflect.MessageDescriptor) object {
	if isTime(m) {
		return object{"type": "string", "format": "date-time"}
	}
	if m.FullName() == "google.protobuf.Duration" {
		return object{"type": "string", "examples": []string{"1m30s"}}
	}
	name := strings.TrimPrefix(strings.Replace(string(m.FullName()), ".v1.", ".", 1), "lockstep.")
	if s[name] == nil {
		properties := object{}
		s[name] = object{"type": "object", "properties": properties}
		for f := range fields(m) {
			properties[string(f.Name())] = s.field(f)
			if f.HasPresence() {
				properties[string(f.Name())] = object{"anyOf": []object{s.field(f), {"type": "null"}}}
			}
		}
	}
	return reference(name)
}

func (s schemas) field(f protoreflect.FieldDescriptor) object {
	switch {
	case f.IsMap():
		return object{"type": "object", "additionalProperties": s.element(f.MapValue())}
	case f.IsList():
		return object{"type": "array", "items": s.element(f)}
	}
	return s.element(f)
}

func (s schemas) element(f protoreflect.FieldDescriptor) object {
	if holdsJSON(f) {
		return object{"description": "Any JSON value, or null where there is none."}
	}
	switch f.Kind() {
	case protoreflect.MessageKind:
		return s.message(f.Message())
	case protoreflect.EnumKind:
		var words []string
		for value := range enumValues(f.Enum()) {
			words = append(words, wordOf(value))
		}
		return object{"type": "string", "enum": words}
	case protoreflect.StringKind:
		return object{"type": "string"}
	case protoreflect.BytesKind:
		return object{"type": "string", "contentEncoding": "base64"}
	case protoreflect.BoolKind:
		return object{"type": "boolean"}
	case protoreflect.DoubleKind, protoreflect.FloatKind:
		return object{"type": "number"}
	default:
		return object{"type": "integer"}
	}
}
