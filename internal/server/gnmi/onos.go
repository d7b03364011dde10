package gnmi

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// ignored reports whether an extension is one of those that Aether sends and onos-config passes over:
// a change's name (100), and its model's version (101) and type (102).
func ignored(e *gnmi_ext.Extension) bool {
	id := e.GetRegisteredExt().GetId()
	return id >= 100 && id <= 102
}

// checkModels checks the type and version that extension 112 gives for each target.
func (s *Server) checkModels(ctx context.Context, named onos.TargetVersionOverrides) error {
	for _, name := range slices.Sorted(maps.Keys(named.Overrides)) {
		m := named.Overrides[name]
		if err := s.CheckModel(ctx, change.Target(name), config.OnosModel{Type: string(m.GetTargetType()), Version: string(m.GetTargetVersion())}); err != nil {
			return err
		}
	}
	return nil
}

// CheckModel fails unless a target's model has this onos type and version. One that is empty is not compared.
func (s *Server) CheckModel(ctx context.Context, target change.Target, want config.OnosModel) error {
	names, err := s.core.Readable(ctx, target)
	if err != nil {
		return err
	}
	inv := s.core.Inventory.Current()
	for _, name := range names {
		t, err := inv.Target(name)
		if err != nil {
			return err
		}
		if has := inv.OnosModel(t.ModelName); cmp.Or(want.Type, has.Type) != has.Type || cmp.Or(want.Version, has.Version) != has.Version {
			return failure.Invalid.Errorf("%s has the model type %q and version %q, not %.100q and %.100q; a target has one model, "+
				"and models.%s.onos in the configuration file gives its type and version", name, has.Type, has.Version, want.Type, want.Version, t.ModelName)
		}
	}
	return nil
}

// Changes returns the operations of a Set by target, without making them. Paths that name no target have the given one.
func (s *Server) Changes(ctx context.Context, req *gnmi.SetRequest, target change.Target) (map[change.Target]change.Change, error) {
	return s.readOperations(auth.From(ctx), locator{server: s, prefix: req.GetPrefix(), fallback: target}, req)
}

// echo returns a notification as onos-config makes it: with the request's own prefix and path, whatever the value holds.
func (q *query) echo(value *gnmi.TypedValue) *gnmi.Notification {
	n, p := q.notification(time.Now()), q.path(nil)
	if elems := q.prefix.GetElem(); len(elems) > 0 {
		n.Prefix = cmp.Or(n.Prefix, &gnmi.Path{})
		n.Prefix.Elem = elems
	}
	p.Elem = q.asked.GetElem()
	n.Update = []*gnmi.Update{{Path: p, Val: value}}
	return n
}

// fromRoot returns matches as one document that starts at the root. Like onos-config's, it has plain names
// and is labelled JSON, also in answer to JSON_IETF.
func (q *query) fromRoot(matches []tree.Match) (*gnmi.TypedValue, error) {
	model := q.device.Model
	root, err := model.Pattern(nil)
	if err != nil {
		return nil, err
	}
	text := []byte("{}")
	for _, m := range q.merge(matches).Find(root, tree.View{}) {
		text = q.shown(model.Root(), m.JSON(tree.JSON))
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: text}}, nil
}
