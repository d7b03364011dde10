package gnmi_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

func unread(r dev.Reading) (all []leaf.Path) {
	for _, u := range r.Unread {
		all = append(all, u.Path)
	}
	return all
}

func place(t *testing.T, p leaf.Path) dev.Place {
	at, err := dev.Locate(router(t), p)
	require.NoError(t, err)
	return at
}

// canned answers a Get of one top-level node with a response in protobuf text, and has no other data.
type canned struct {
	scripted
	top, response string
}

func (c canned) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	resp := &gnmi.GetResponse{}
	if req.GetPath()[0].GetElem()[0].GetName() != c.top {
		return resp, nil
	}
	return resp, prototext.Unmarshal([]byte(c.response), resp)
}

func TestWhatCannotBeDecodedIsUnread(t *testing.T) {
	typed := func(at, value string) string {
		p, err := path.Parse(at)
		require.NoError(t, err)
		return fmt.Sprintf("notification{update{path{%s} %s}}", prototext.Format(p.Proto()), value)
	}
	json := func(at, text string) string { return typed(at, fmt.Sprintf("val{json_ietf_val:%q}", text)) }
	const entry, list = `{"name":"eth0","config":{"name":"eth0"}}`, "/interfaces/interface"
	ports := func(text string) string { return json("/interfaces", `{"interface":`+text+`}`) }
	units := func(text string) string {
		return ports(`[{"name":"eth0","config":{"name":"eth0"},"units":{"unit":` + text + `}}]`)
	}
	const unit = `{"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0"},"units":{"unit":[{"index":1,"config":{"index":1}}]}}]}}`
	for name, c := range map[string]struct {
		top, response, want string
		unread              leaf.Path
		skipped             string
	}{
		"keyed by name":           {response: ports(`{"eth0":` + entry + `}`), want: port("")},
		"keyed by name, nested":   {response: units(`{"1":{"config":{"index":1}}}`), want: unit},
		"keyed by name, at list":  {response: json(list, `{"eth0":`+entry+`}`), want: port("")},
		"keyed by name, at entry": {response: json(eth0, `{"interface":{"eth0":`+entry+`}}`), want: port("")},
		"keyed by two names":      {top: "route", response: json("/route", `{"p h":{"metric":1}}`), want: `{"route":[{"prefix":"p","next-hop":"h","metric":1}]}`},
		"a lone entry":            {response: units(`{"index":1,"config":{"index":1}}`), want: unit},
		"a container in an array": {response: ports(`[{"name":"eth0","config":[{"name":"eth0"}]}]`), want: port("")},
		"unset nodes":             {response: ports(`[{"name":"eth0","config":{"name":"eth0","mtu":"","enabled":null},"units":{"unit":{}}}]`), want: port("")},
		"the whole path again":    {response: json(eth0, port("")), want: port("")},
		"the root":                {response: json("/", port("")), want: port("")},
		"no path":                 {response: json("/", `{"interface":[`+entry+`]}`), want: port("")},
		"a relative path":         {response: json("/interface[name=eth0]", entry), want: port("")},
		"the deprecated value":    {response: typed(eth0, fmt.Sprintf("value{value:%q}", entry)), want: port("")},
		"an unknown node":         {response: json("/", port(`,"v:knob":1`)), want: port(""), skipped: eth0 + "/config/v:knob"},
		"a key outside its type":  {response: units(`[{"index":"x"},{"index":1,"config":{"index":1}}]`), want: unit, skipped: eth0 + "/units/unit[index=x]"},

		"a leaf of the wrong shape": {response: json("/", port(`,"mtu":{"a":1}`)), want: port(""), unread: eth0 + "/config/mtu"},
		"an entry without keys":     {response: ports(`[` + entry + `,{"config":{"mtu":1}}]`), unread: list},
		"a lone entry without keys": {response: ports(`{"config":{"mtu":1}}`), unread: list},
		"an entry twice":            {response: ports(`[` + entry + `,` + entry + `]`), unread: eth0},
		"all of an entry's config":  {response: ports(`[{"name":"eth0","config":7}]`), unread: eth0},
		"a contradicted key":        {response: json(eth0, `{"name":"eth1","config":{"mtu":1}}`), unread: eth0},
		"a path without keys":       {response: json(list+"/config/mtu", "1"), unread: list},
		"another module":            {response: json("/interfaces", `{"r:interface":[`+entry+`]}`), unread: list, skipped: "/interfaces/r:interface"},
		"broken JSON":               {response: json("/interfaces", `{"interface":[`), unread: "/interfaces"},
		"text":                      {response: typed("/interfaces", `val{ascii_val:"interface eth0"}`), unread: "/interfaces"},
		"a malformed path":          {response: `notification{update{path{elem{}} val{uint_val:1}}}`, unread: "/interfaces"},
		"another subject":           {response: json("/ports", `{"a":1}`), unread: "/interfaces", skipped: "/ports"},
		"an error in the response":  {response: `error{code:13 message:"broken"}`, unread: "/interfaces"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.top == "" {
				c.top = "interfaces"
			}
			conn, _ := dialDevice(t, canned{top: c.top, response: c.response})
			for _, places := range [][]dev.Place{nil, {place(t, leaf.Path("/"+c.top))}} {
				held, err := conn.Read(t.Context(), places...)
				require.NoError(t, err)
				if c.want == "" {
					require.Empty(t, held.Leaves)
				} else {
					require.Equal(t, parse(t, router(t), c.want), held.Leaves)
				}
				require.Equal(t, c.skipped, strings.Join(held.Skipped, " "))
				if c.unread == "" {
					require.Empty(t, held.Unread)
				} else {
					require.Equal(t, []leaf.Path{c.unread}, unread(held))
				}
			}
		})
	}
}

func TestARefusedGetCostsOnlyItsSubtree(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	r.become(`{"system":{"config":{"hostname":"a"},"ssh":{},"step":[{"name":"s"}]},"policies":{"policy":[{"name":"p"}]}}`)
	for _, p := range []string{"/system/ssh", "/policies"} {
		require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.FailGet, Path: p, Code: codes.PermissionDenied, Text: "not yours"}))
	}
	held, err := r.Read(t.Context())
	require.NoError(t, err)
	const reason = "PermissionDenied: not yours"
	require.Equal(t, dev.Reading{
		Leaves: parse(t, r.model, `{"system":{"config":{"hostname":"a"},"step":[{"name":"s"}]}}`),
		Unread: []dev.Unread{{Path: "/policies", Reason: reason}, {Path: "/system/ssh", Reason: reason}},
	}, held)
	held, err = r.Read(t.Context(), place(t, "/policies/policy[name=p]"))
	require.NoError(t, err)
	require.Equal(t, []leaf.Path{"/policies/policy[name=p]"}, unread(held))

	r.device.ClearFaults()
	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.FailGet, Text: "broken"}))
	_, err = r.Read(t.Context())
	require.Equal(t, "broken", refusal(t, err).Text)
}

func TestAPlaceThatTheDeviceLacksIsEmpty(t *testing.T) {
	conn, _ := dialDevice(t, partial{has: "system"})
	held, err := conn.Read(t.Context(), place(t, eth0))
	require.NoError(t, err)
	require.Zero(t, held)

	conn, _ = dialDevice(t, partial{})
	held, err = conn.Read(t.Context(), place(t, eth0))
	require.NoError(t, err)
	require.Equal(t, []leaf.Path{eth0}, unread(held), "it has no Get at all")
}

// single refuses one Get in ten at first, as a device does that is busy with another.
type single struct {
	scripted
	gets *atomic.Int32
}

func (s single) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if n := s.gets.Add(1); n%10 == 0 && n < 300 {
		return nil, status.Error(codes.ResourceExhausted, "busy")
	}
	value := &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: 1}}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{{Update: []*gnmi.Update{{Path: req.GetPath()[0], Val: value}}}}}, nil
}

func TestHundredsOfTopLevelNodes(t *testing.T) {
	var body strings.Builder
	for i := range 300 {
		fmt.Fprintf(&body, "leaf l%d { type int8; }", i)
	}
	device := single{gets: new(atomic.Int32)}
	e, _ := serve(t, device)
	conn, err := driver.Dial(t.Context(), e, modelOf(t, map[string]string{"a": body.String()}))
	require.NoError(t, err)
	defer conn.Close()
	held, err := conn.Read(t.Context())
	require.NoError(t, err)
	require.Len(t, held.Leaves, 300)
	require.EqualValues(t, 1+300+29, device.gets.Load(), "the credentials, each node, and those that it was too busy for")
}

func TestWrongCredentialsAreNeverARefusal(t *testing.T) {
	for _, b := range []simulator.Behaviour{simulator.Conforming, simulator.Reference} {
		r := newRig(t, router(t), simulator.Options{Behaviour: b, Username: "admin", Password: "old"}, profile.Endpoint{Username: "admin", Password: "old"})
		require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 1}))
		require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.Refuse, Code: codes.PermissionDenied}))
		require.Equal(t, codes.PermissionDenied, refusal(t, r.apply(rename("a"))).Code, "a user who may only read")

		r.device.SetPassword("new")
		const reason = "the device rejects the credentials"
		requireTransient(t, r.apply(rename("a")), reason)
		requireTransient(t, r.Claim(t.Context(), dev.Election{Low: 2}), reason)
		_, err := r.Read(t.Context())
		requireTransient(t, err, reason)
		_, err = driver.Dial(t.Context(), r.endpoint, r.model)
		requireTransient(t, err, reason)
	}
}
