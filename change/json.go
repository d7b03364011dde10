package change

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// UnmarshalJSON reads a request strictly: an unknown or repeated key is an error. It does not call Check.
func (r *Request) UnmarshalJSON(data []byte) error {
	root, err := document.ParseJSON(data)
	if err == nil {
		*r, err = decode(root, nil)
	}
	return refusal(err)
}

// MarshalJSON writes a change file, in which Baseline is 0.
func (r Request) MarshalJSON() ([]byte, error) {
	type plain Request
	file := struct {
		plain
		Restore *Index `json:"restore,omitempty"`
	}{plain: plain(r)}
	if r.Restore == Baseline {
		file.Restore = new(Index)
	} else if r.Restore != 0 {
		file.Restore = &r.Restore
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false) // That is for the caller's encoder to decide.
	err := encoder.Encode(file)
	return bytes.TrimSpace(out.Bytes()), err
}

// refusal gives an error its status code.
func refusal(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, document.ErrTooDeep):
		return failure.OverLimit.Errorf("%w", err)
	default:
		return failure.Invalid.Errorf("%w", err)
	}
}

// MarshalJSON writes an object in the assignments' order, or the array form if a path repeats.
func (a Assignments) MarshalJSON() ([]byte, error) {
	size, seen := len("{}"), make(map[string]struct{}, len(a))
	for _, assignment := range a {
		size += len(assignment.Path) + len(assignment.Value) + len(`"":,`)
		seen[assignment.Path] = struct{}{}
	}
	if len(seen) < len(a) {
		return json.Marshal([]Assignment(a))
	}
	out := append(make([]byte, 0, size), '{')
	for i, assignment := range a {
		if !json.Valid(assignment.Value) {
			return nil, fmt.Errorf("%s: the value is not JSON", assignment.Path)
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(rawjson.AppendString(out, assignment.Path), ':'), assignment.Value...)
	}
	return append(out, '}'), nil
}

// UnmarshalJSON reads either form, keeping the order and the text of numbers.
func (a *Assignments) UnmarshalJSON(data []byte) error {
	root, err := document.ParseJSON(data)
	if err != nil {
		return err
	}
	if !root.IsMapping() && !root.IsList() && !root.IsEmptySection() {
		return root.Errorf(`expected "PATH: VALUE" pairs, or a list of items with "path" and "value"`)
	}
	*a = nil
	for path, value := range root.Members() {
		*a = append(*a, Assignment{Path: path, Value: value.JSON()})
	}
	for item := range root.Items() {
		var assignment Assignment
		if err := (document.Decoder{}).Decode(item, &assignment); err != nil {
			return err
		}
		if assignment.Path == "" || assignment.Value == nil {
			return item.Errorf(`an item needs both "path" and "value"`)
		}
		*a = append(*a, assignment)
	}
	return nil
}

// UnmarshalText accepts the names of the levels, and "" for the default.
func (i *Isolation) UnmarshalText(text []byte) error {
	*i = Isolation(text)
	return i.check()
}

// UnmarshalText accepts the names of the policies, and "" for the default.
func (o *OnReject) UnmarshalText(text []byte) error {
	*o = OnReject(text)
	return o.check()
}

// String prints the duration as time.Duration does.
func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText writes what String prints.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads a length of time such as 90s, 10m or 2d.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := document.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}
