package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// address is a prefix and a path of a request, read together.
type address struct {
	target change.Target // a name or a selector
	elems  path.Path
	// module is an origin that names a module, where the path has no first element to carry it.
	module string
	// implied means that neither the prefix nor the path has a target.
	implied bool
}

// maxSearches bounds the paths in one request that have a wildcard for a name. Each can cost a walk of the model.
const maxSearches = 100

// locator reads the paths of one request.
type locator struct {
	server *Server
	prefix *gnmi.Path
	// fallback is the target of a path that has none, or empty.
	fallback change.Target
	searches int
}

// newLocator falls back on the target in the metadata, or else on the only target that there is.
func (s *Server) newLocator(ctx context.Context, prefix *gnmi.Path) (locator, error) {
	named, err := header(ctx, extension.TargetKey)
	l := locator{server: s, prefix: prefix, fallback: change.Target(named)}
	if all := s.core.Inventory.Current().Targets(); named == "" && len(all) == 1 && auth.From(ctx).CanRead(all[0].Name) {
		l.fallback = all[0].Name
	}
	return l, err
}

func (l *locator) locate(p *gnmi.Path) (a address, err error) {
	outer, inner := l.prefix.GetTarget(), p.GetTarget()
	a.target, a.implied = change.Target(cmp.Or(outer, inner, string(l.fallback))), outer+inner == ""
	if a.elems, err = path.FromProto(l.prefix, p); err != nil {
		return a, fmt.Errorf("%.200s: %w", cmp.Or(a.target, "no target"), err)
	}
	switch {
	case a.target == "":
		return a, failure.Invalid.Errorf("%.200s: no target is named; set the target of the prefix or of each path, or the metadata %s", a.elems, extension.TargetKey)
	case outer != "" && inner != "" && outer != inner:
		return a, a.wrap(failure.Invalid.Errorf("the path names the target %.200q, and the prefix another; to address several, leave it out of the prefix", inner))
	case l.prefix.GetOrigin() != "" && p.GetOrigin() != "":
		return a, a.wrap(failure.Invalid.Errorf("both the prefix and the path have an origin; give it once"))
	}
	if slices.ContainsFunc(a.elems, path.Elem.IsWildcard) {
		if l.searches++; l.searches > maxSearches {
			return a, failure.OverLimit.Errorf("more than %d paths have a wildcard for a name; split the request", maxSearches)
		}
	}
	return a, l.applyOrigin(&a, cmp.Or(l.prefix.GetOrigin(), p.GetOrigin()))
}

// applyOrigin keeps aside a module that the path has no first element for.
func (l *locator) applyOrigin(a *address, origin string) error {
	switch err := a.elems.Qualify(origin); {
	case err == nil:
	case !errors.Is(err, path.ErrNoNode):
		return a.wrap(failure.Invalid.Errorf("the origin %.100q is not the module that the path names", origin))
	case !l.server.hasModule(origin):
		return a.wrap(failure.NotFound.Errorf("the origin %.100q is neither openconfig nor a module of a model", origin))
	default:
		a.module = origin
	}
	return nil
}

// wrap puts the target and the path in front of an error.
func (a address) wrap(err error) error {
	return fmt.Errorf("%.200s: %.500s: %w", a.target, a.elems, err)
}
