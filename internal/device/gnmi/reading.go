package gnmi

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// reading collects what a device reports.
type reading struct {
	model *schema.Model
	tree  *tree.Tree
	state bool
	gaps  tree.Gaps
	// narrowing counts the Gets that went to the children of refused containers.
	narrowing int
}

func (c *Conn) newReading(state bool) *reading {
	return &reading{model: c.model, tree: tree.New(c.model), state: state}
}

func (r *reading) unread(p leaf.Path, err error) {
	r.gaps.Unread = append(r.gaps.Unread, tree.Unread{Path: p, Err: err})
}

func (r *reading) note(g tree.Gaps) {
	r.gaps.Skipped, r.gaps.Unread = append(r.gaps.Skipped, g.Skipped...), append(r.gaps.Unread, g.Unread...)
}

func (r *reading) result() device.Reading { return device.NewReading(r.tree, r.gaps) }

// absorbAll takes the answer to a question about a path. An answer that speaks only of things outside the model, and
// outside that path, does not show that there is no data.
func (r *reading) absorbAll(notifications []*gnmi.Notification, asked path.Path) {
	var stray path.Path
	var pertinent bool
	for _, n := range notifications {
		for _, u := range n.GetUpdate() {
			if p := r.absorb(n.Prefix, u, asked); len(p) > 0 && r.model.Root().Child(p[0].Name) == nil {
				stray = p
			} else {
				pertinent = true
			}
		}
	}
	if stray != nil && !pertinent {
		r.note(r.tree.Undecodable(asked, r.state, fmt.Errorf("the device answers about %.200s instead", stray)))
	}
}

// absorb takes one update, and returns the path that it was taken to be about.
func (r *reading) absorb(prefix *gnmi.Path, u *gnmi.Update, asked path.Path) path.Path {
	text, badValue := reported(u)
	if text == nil && badValue == nil {
		return asked
	}
	p, badPath := path.FromProto(prefix, u.GetPath())
	if badPath != nil {
		r.note(r.tree.Undecodable(asked, r.state, fmt.Errorf("the reply has a malformed path: %w", badPath)))
		return asked
	}
	if p = r.place(p, asked, text); badValue != nil {
		r.note(r.tree.Undecodable(p, r.state, badValue))
	} else if !r.saysNothing(p, text) {
		r.note(r.tree.Take(p, text, r.state))
	}
	return p
}

// reported returns an update's value as JSON, or nil if it has none.
func reported(u *gnmi.Update) ([]byte, error) {
	if u.GetVal().GetValue() != nil {
		return schema.JSONValue(u.Val)
	}
	//nolint:staticcheck // Old devices still answer in the deprecated field.
	text, encoding := u.GetValue().GetValue(), u.GetValue().GetType()
	if len(text) > 0 && encoding != gnmi.Encoding_JSON && encoding != gnmi.Encoding_JSON_IETF {
		return nil, errors.New("the value has the encoding " + encoding.String())
	}
	return text, nil
}

// embeddedError returns the error that an old device puts into its response, in place of a status.
func embeddedError(resp *gnmi.GetResponse) error {
	//nolint:staticcheck // Taking such a response for an empty one would lose configuration.
	return status.Error(codes.Code(resp.GetError().GetCode()), resp.GetError().GetMessage())
}

// place works out what a reply's path stands for. Some devices leave it out, or start it at the path that was asked for.
func (r *reading) place(p, asked path.Path, text []byte) path.Path {
	if len(p) == 0 {
		if r.isRoot(text, asked) {
			return nil
		}
		return asked
	}
	r.requalify(p, asked)
	if r.model.Root().Child(p[0].Name) == nil {
		if _, err := r.model.Find(slices.Concat(asked, p[:1])); err == nil {
			return slices.Concat(asked, p)
		}
	}
	return p
}

// isRoot reports whether a value holds top-level nodes, rather than the contents of the node that was asked for.
func (r *reading) isRoot(text []byte, asked path.Path) bool {
	v, err := rawjson.Parse(text)
	node, unknown := r.model.Find(asked)
	if err != nil || unknown != nil || v.Kind() != rawjson.Object {
		return false
	}
	for name := range v.Members() {
		if r.model.Root().Child(name) != nil && node.Child(name) == nil {
			return true
		}
	}
	return false
}

// requalify gives a reply's path back the modules that the request named, since without them it may mean another module's node.
func (r *reading) requalify(p, asked path.Path) {
	n := r.model.Root()
	for i := 0; n != nil && i < min(len(p), len(asked)); i++ {
		if meant := n.Child(asked[i].Name); meant != nil && meant.Name == p[i].Name {
			p[i].Name = asked[i].Name
		}
		n = n.Child(p[i].Name)
	}
}

// saysNothing recognizes the empty values that stand for "no data". Absorbing one would make up
// the list entries on its path. A top-level presence container has no parent to ask, so there {} is data.
func (r *reading) saysNothing(p path.Path, text []byte) bool {
	if !isBlank(text) {
		return false
	}
	_, n, err := r.model.Resolve(p)
	return err != nil || len(p) > 1 || !n.Presence || !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{"))
}

func isBlank(text []byte) bool {
	const longest = 16 // with white space
	return len(text) <= longest && slices.Contains([]string{"", "null", "[]", "[{}]", "{}"}, string(bytes.Join(bytes.Fields(text), nil)))
}
