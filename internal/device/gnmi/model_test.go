package gnmi_test

import (
	"context"
	"testing"
	"testing/fstest"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func modelOf(t *testing.T, bodies map[string]string, listed ...string) *schema.Model {
	files := fstest.MapFS{}
	for name, body := range bodies {
		files[name+".yang"] = &fstest.MapFile{Data: []byte("module " + name + " { yang-version 1.1; namespace " + name + "; prefix " + name + "; " + body + " }")}
	}
	model, err := schema.Load(schema.Source{FS: files, Modules: listed})
	require.NoError(t, err)
	return model
}

func TestAReplyThatOmitsTheModuleOfAnAmbiguousName(t *testing.T) {
	model := modelOf(t, map[string]string{"a": "container c { leaf x { type int8; } }", "b": "container c { leaf y { type int8; } }"})
	r := newRig(t, model, simulator.Options{}, profile.Endpoint{})
	require.NoError(t, r.apply(leaf.Compare(nil, parse(t, model, `{"a:c":{"x":1},"b:c":{"y":2}}`))))
	held, err := r.Read(t.Context())
	require.NoError(t, err)
	require.Equal(t, r.applied, held.Leaves)
}

func TestANativeNodeIsNotTakenForItsOpenConfigNamesake(t *testing.T) {
	const body = "container acl { leaf x { type int8; } }"
	model := modelOf(t, map[string]string{"native": body, "openconfig-acl": body})
	r := newRig(t, model, simulator.Options{Config: []byte(`{"native:acl":{"x":1}}`)}, profile.Endpoint{})
	held, err := r.Read(t.Context())
	require.NoError(t, err)
	require.Equal(t, dev.Reading{Leaves: []leaf.Leaf{{Path: "/native:acl/x", Value: "1"}}}, held)
	require.NoError(t, r.apply(leaf.Diff{{Path: "/acl/x", New: "2"}}))
	require.Equal(t, map[string]string{"/acl/x": "1", "/openconfig-acl:acl/x": "2"}, r.device.Leaves())
}

func TestAKeyOfTypeEmpty(t *testing.T) {
	model := modelOf(t, map[string]string{"a": `container c { list l { key "j k"; leaf j { type int8; } leaf k { type empty; } leaf v { type int8; } } }`})
	for _, e := range []profile.Endpoint{{}, {Encoding: profile.Proto}} {
		r := newRig(t, model, simulator.Options{}, e)
		r.become(`{"c":{"l":[{"j":1,"k":[null],"v":1}]}}`)
		r.become(`{"c":{"l":[{"j":1,"k":[null],"v":2}]}}`)
	}
}

// stranger calls every path but /system malformed.
type stranger struct{ partial }

func (s stranger) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	resp, err := s.partial.Get(ctx, req)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, "unknown element")
	}
	return resp, nil
}

func TestADeviceNeedNotKnowAnUnlistedModule(t *testing.T) {
	e, _ := serve(t, stranger{partial{has: "system"}})
	read := func(listed ...string) dev.Reading {
		conn, err := driver.Dial(t.Context(), e, modelOf(t, map[string]string{
			"a": `import b { prefix b; } container system { container config { leaf hostname { type leafref { path "/b:name"; } } } }`,
			"b": `leaf name { type string; }`,
		}, listed...))
		require.NoError(t, err)
		defer conn.Close()
		held, err := conn.Read(t.Context())
		require.NoError(t, err)
		return held
	}
	want := dev.Reading{Leaves: []leaf.Leaf{{Path: hostname, Value: `"edge"`}}}
	require.Equal(t, want, read("a"))
	want.Unread = []dev.Unread{{Path: "/name", Reason: "InvalidArgument: unknown element"}}
	require.Equal(t, want, read("a", "b"))
}
