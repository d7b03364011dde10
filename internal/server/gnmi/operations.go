package gnmi

import (
	"encoding/json"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// operations sorts those of a SetRequest by target.
type operations struct {
	locator
	caller  auth.Caller
	limits  config.Limits
	changes map[change.Target]change.Change
	// models holds those of each name or selector that has been sent bytes.
	models map[change.Target][]*schema.Model
	// size is that of the paths so far. A prefix repeats in each, so it can far exceed the request's own.
	size int
}

// pathGrowth is how many times the limit of a request its paths may take when they are written out.
const pathGrowth = 4

func (s *Server) readOperations(caller auth.Caller, l locator, req *gnmi.SetRequest) (map[change.Target]change.Change, error) {
	if len(req.GetUnionReplace()) > 0 {
		return nil, failure.Unimplemented.Errorf("union_replace is not supported; use replace")
	}
	o := operations{
		locator: l, caller: caller, models: map[change.Target][]*schema.Model{},
		limits: s.core.Inventory.Current().Limits, changes: map[change.Target]change.Change{},
	}
	for _, p := range req.GetDelete() {
		if err := o.add(gnmi.UpdateResult_DELETE, p, nil); err != nil {
			return nil, err
		}
	}
	for _, u := range req.GetReplace() {
		if err := o.add(gnmi.UpdateResult_REPLACE, u.GetPath(), u); err != nil {
			return nil, err
		}
	}
	for _, u := range req.GetUpdate() {
		if err := o.add(gnmi.UpdateResult_UPDATE, u.GetPath(), u); err != nil {
			return nil, err
		}
	}
	return o.changes, nil
}

func (o *operations) add(op gnmi.UpdateResult_Operation, p *gnmi.Path, u *gnmi.Update) error {
	at, err := o.locate(p)
	if err != nil {
		return err
	}
	if at.module != "" && op != gnmi.UpdateResult_UPDATE {
		// Read without its origin, the path would also remove what other modules hold.
		return at.wrap(failure.Invalid.Errorf("with the origin %s, a delete or a replace must name one of that module's nodes", at.module))
	}
	a, c := change.Assignment{Path: at.elems.String()}, o.changes[at.target]
	if op != gnmi.UpdateResult_DELETE {
		if a.Value, err = valueOf(u); err == nil && hasBytes(u.GetVal()) {
			err = o.checkBytes(at, a.Value)
		}
		if err != nil {
			return at.wrap(err)
		}
	}
	switch op {
	case gnmi.UpdateResult_DELETE:
		c.Delete = append(c.Delete, a.Path)
	case gnmi.UpdateResult_REPLACE:
		c.Replace = append(c.Replace, a)
	default:
		c.Update = append(c.Update, a)
	}
	o.changes[at.target], o.size = c, o.size+len(a.Path)
	return o.checkLimits()
}

func (o *operations) checkLimits() error {
	if len(o.changes) > o.limits.Targets {
		return failure.OverLimit.Errorf("the Set names more than %d targets, which is the limit (limits.targets)", o.limits.Targets)
	}
	if most := pathGrowth * int(o.limits.RequestSize); o.size > most {
		return failure.OverLimit.Errorf("with the prefix written out, the paths have more than %d bytes; split the Set", most)
	}
	return nil
}

func valueOf(u *gnmi.Update) (json.RawMessage, error) {
	//nolint:staticcheck // Reading the deprecated field is how it is refused.
	if u.GetVal() == nil && u.GetValue() != nil {
		return nil, failure.Unimplemented.Errorf(`the update uses the deprecated field "value"; use "val"`)
	}
	return schema.JSONValue(u.GetVal())
}

func hasBytes(v *gnmi.TypedValue) bool {
	_, is := v.GetValue().(*gnmi.TypedValue_BytesVal)
	return is || slices.ContainsFunc(v.GetLeaflistVal().GetElement(), hasBytes)
}

// checkBytes refuses bytes for a leaf that is not binary, which would take their base64 for text.
// Whatever else is wrong with the target, the path or the value is left to validation.
func (o *operations) checkBytes(at address, value json.RawMessage) error {
	for _, model := range o.modelsOf(at.target) {
		node, err := model.Find(at.elems)
		if err != nil || !node.HasValue() {
			continue
		}
		if v, err := node.Canonical(value); err == nil && !hasBytes(node.Typed(v)) {
			return failure.Invalid.Errorf("bytes_val is for the type binary, and this leaf has the type %s; send text as string_val", node.TypeName())
		}
	}
	return nil
}

func (o *operations) modelsOf(target change.Target) []*schema.Model {
	models, known := o.models[target]
	if !known {
		inv := o.server.core.Inventory.Current()
		names, _ := inv.SelectAmong(target, o.caller.CanRead) // Submitting says what is wrong with it.
		for _, name := range names {
			if t, err := inv.Target(name); err == nil && !slices.Contains(models, t.Model) {
				models = append(models, t.Model)
			}
		}
		o.models[target] = models
	}
	return models
}
