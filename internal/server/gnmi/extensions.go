package gnmi

import (
	"context"
	"slices"

	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// extensionKind names an extension in errors.
type extensionKind string

const (
	strategyExtension    extensionKind = "extension 111"
	modelsExtension      extensionKind = "extension 112"
	arbitrationExtension extensionKind = "master arbitration"
	commitExtension      extensionKind = "the commit-confirmed extension"
	depthExtension       extensionKind = "the depth extension"
	historyExtension     extensionKind = "the history extension"
)

// extensions holds those of one request. What it lacks is nil.
type extensions struct {
	strategy    *extension.Strategy
	arbitration *gnmi_ext.MasterArbitration
	commit      *gnmi_ext.Commit
	depth       *gnmi_ext.Depth
	history     *gnmi_ext.History
	models      onos.TargetVersionOverrides
}

// readExtensions refuses all but the allowed ones. Arbitration is allowed everywhere: some clients
// put it on every call, and it does not concern a read.
func (s *Server) readExtensions(ctx context.Context, list []*gnmi_ext.Extension, rpc string, allowed ...extensionKind) (extensions, error) {
	var found extensions
	var seen []extensionKind
	for _, e := range list {
		if ignored(e) {
			continue
		}
		kind, err := found.add(e)
		switch {
		case err != nil:
			return found, err
		case kind != arbitrationExtension && !slices.Contains(allowed, kind):
			return found, failure.Invalid.Errorf("%s does not go with %s", kind, rpc)
		case slices.Contains(seen, kind):
			return found, failure.Invalid.Errorf("%s is given twice", kind)
		}
		seen = append(seen, kind)
	}
	return found, s.checkModels(ctx, found.models)
}

func (x *extensions) add(e *gnmi_ext.Extension) (extensionKind, error) {
	switch e := e.GetExt().(type) {
	case *gnmi_ext.Extension_MasterArbitration:
		x.arbitration = e.MasterArbitration
		return arbitrationExtension, nil
	case *gnmi_ext.Extension_Commit:
		x.commit = e.Commit
		return commitExtension, nil
	case *gnmi_ext.Extension_Depth:
		x.depth = e.Depth
		return depthExtension, nil
	case *gnmi_ext.Extension_History:
		x.history = e.History
		return historyExtension, nil
	case *gnmi_ext.Extension_RegisteredExt:
		return x.addRegistered(e.RegisteredExt)
	case *gnmi_ext.Extension_ConfigSubscription:
		return "", failure.Unimplemented.Errorf("the config-subscription extension is not supported; subscribe to configuration by its paths")
	}
	return "", failure.Unimplemented.Errorf("the request has an extension that is empty or unknown")
}

func (x *extensions) addRegistered(e *gnmi_ext.RegisteredExtension) (kind extensionKind, err error) {
	switch e.GetId() {
	case extension.StrategyID:
		kind, x.strategy = strategyExtension, new(extension.Strategy)
		*x.strategy, err = extension.ParseStrategy(e.Msg)
	case onos.TargetVersionOverridesID:
		kind, err = modelsExtension, x.models.Unmarshal(e.Msg)
	default:
		return "", failure.Unimplemented.Errorf("registered extension %d is not supported in a request; only 100 to 102, 111 and 112 are", e.GetId())
	}
	if err != nil {
		return "", failure.Invalid.Errorf("%s: %w", kind, err)
	}
	return kind, nil
}

// header returns the value of a metadata key, or "".
func header(ctx context.Context, key string) (string, error) {
	values := append(metadata.ValueFromIncomingContext(ctx, key), metadata.ValueFromIncomingContext(ctx, key+"-bin")...)
	switch {
	case len(values) == 0:
		return "", nil
	case len(values) > 1 || values[0] == "":
		// An unset variable in a script must not turn a candidate's write into a real change.
		return "", failure.Invalid.Errorf("the metadata key %s takes one value, which is not empty", key)
	}
	return values[0], nil
}
