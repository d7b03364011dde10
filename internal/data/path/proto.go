package path

import (
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/failure"
)

// FromProto joins the elements of a prefix and a path, either of which may be nil.
// Origin and target are left to the caller.
func FromProto(prefix, tail *gnmi.Path) (Path, error) {
	size := len(prefix.GetElem()) + len(tail.GetElem())
	if size > MaxDepth {
		return nil, errTooDeep
	}
	p := make(Path, 0, size)
	for _, part := range []*gnmi.Path{prefix, tail} {
		//nolint:staticcheck // Reading the deprecated field is how it is refused: ignored, it would mean the root.
		if len(part.GetElem()) == 0 && len(part.GetElement()) > 0 {
			return nil, failure.Unimplemented.Errorf("the path uses the deprecated field \"element\"; use \"elem\"")
		}
		for _, in := range part.GetElem() {
			e := Elem{Name: in.GetName()}
			for name, value := range in.GetKey() {
				e.Keys = append(e.Keys, Key{name, value})
			}
			if problem := e.normalize(); problem != "" {
				return nil, failure.Invalid.Errorf("malformed path element %.200q after %s: %s", e, p, problem)
			}
			p = append(p, e)
		}
	}
	return p, nil
}

// Proto returns the path's elements, with no origin or target.
func (p Path) Proto() *gnmi.Path {
	out := &gnmi.Path{Elem: make([]*gnmi.PathElem, len(p))}
	for i, e := range p {
		out.Elem[i] = &gnmi.PathElem{Name: e.Name}
		if len(e.Keys) > 0 {
			out.Elem[i].Key = make(map[string]string, len(e.Keys))
		}
		for _, k := range e.Keys {
			out.Elem[i].Key[k.Name] = k.Value
		}
	}
	return out
}
