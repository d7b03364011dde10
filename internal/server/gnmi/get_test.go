package gnmi_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	packets0 = eth0 + "/state/packets"
	uptime   = "/system/state/uptime"
)

// awaitAway waits until the server has noticed that the client's device is offline.
func (c client) awaitAway() {
	testbed.Eventually(c.t, func() error {
		if _, err := c.get(ask(uptime), "type:STATE"); status.Code(err) != codes.Unavailable {
			return fmt.Errorf("the device's state is %w", err)
		}
		return nil
	})
}

// furnish gives the client's target some of everything.
func (c client) furnish() client {
	c.mustSet(update("/system/config", `{"hostname":"a","serial":"9007199254740993","offset":-1,"gain":1.25,"search":["z","a"]}`),
		port("eth0", `,"mtu":1500,"colour":"red"`), port("eth1", `,"enabled":false`), update("/licence/key", `"k"`),
		update("/routes/route", `[{"prefix":"p","hop":"z"},{"prefix":"p","hop":"a"}]`))
	c.alter(packets0, "7")
	return c
}

func TestGet(t *testing.T) {
	n := startNetwork(t, 6, "")
	c := n.client(t).furnish()
	t.Run("answers", func(t *testing.T) { testGetAnswers(t, c) })
	t.Run("refuses", func(t *testing.T) { testGetRefuses(t, c) })

	t.Run("3.2 Capabilities", func(t *testing.T) {
		resp, err := c.gnmi().Capabilities(c.ctx, &gnmi.CapabilityRequest{})
		require.NoError(t, err)
		require.True(t, proto.Equal(resp, parse(t, &gnmi.CapabilityResponse{}, `gNMI_version:"0.10.0" supported_encodings:[JSON,JSON_IETF,PROTO]`,
			`supported_models{name:"test-switch" organization:"Tests" version:"2026-01-01"} supported_models{name:"test-vendor" version:"2026-01-02"}`)), "%v", resp)
		_, err = c.gnmi().Capabilities(c.ctx, parse(t, &gnmi.CapabilityRequest{}, ext("depth{level:1}")))
		requireStatus(t, err, codes.InvalidArgument, "depth")
	})

	t.Run("3.3.2 one notification a path, 2.1 in nanoseconds, 2.2.2.1 with the prefix's target", func(t *testing.T) {
		before := time.Now()
		resp, err := c.get(ask(hostname), ask("/interfaces/interface/config/name"), ask(hostname))
		require.NoError(t, err)
		require.Len(t, resp.Notification, 3)
		for i, updates := range []int{1, 2, 1} {
			require.Len(t, resp.Notification[i].Update, updates)
			require.Equal(t, c.target, resp.Notification[i].Prefix.Target)
			require.Empty(t, resp.Notification[i].Update[0].Path.Target)
			require.WithinRange(t, time.Unix(0, resp.Notification[i].Timestamp), before, time.Now())
		}
		require.NotNil(t, resp.Notification[0].Update[0].Val.GetJsonVal(), "2.3.1: an unset encoding is JSON")
	})

	t.Run("2.2.2.1, 2.7 the target and the origin stay where they were", func(t *testing.T) {
		resp, err := c.to("").get(ask(c.target+"|openconfig|"+hostname), "encoding:JSON_IETF")
		require.NoError(t, err)
		resp.Notification[0].Timestamp = 0
		require.True(t, proto.Equal(resp.Notification[0], parse(t, &gnmi.Notification{}, update(c.target+"|openconfig|"+hostname, `"a"`))), "%v", resp)
	})

	t.Run("the target * lists the targets", func(t *testing.T) {
		const all = `{"targets":["sw00","sw01","sw02","sw03","sw04","sw05"]}`
		require.Equal(t, values{"*|/all-targets": all}, c.to("").mustGet(ask("*|/")))
		require.Equal(t, values{"*|/all-targets": all}, c.to("").mustGet(ask("*|/all-targets")))
		resp, err := c.to("*").get("encoding:PROTO")
		require.NoError(t, err)
		require.Equal(t, "*", resp.Notification[0].Prefix.Target)
		require.Len(t, resp.Notification[0].Update[0].Val.GetLeaflistVal().GetElement(), 6)
		require.Equal(t, values{c.target + "|/licence/key": `"k"`}, c.to("*").mustGet(ask("/licence/key")))
	})

	t.Run("a device that is away", func(t *testing.T) {
		c := n.client(t).furnish()
		n.Devices[c.target].Offline()
		c.awaitAway()
		require.Equal(t, c.mustGet(ask(eth0), "type:CONFIG"), c.mustGet(ask(eth0)))
		_, err := c.get(ask(packets0))
		requireStatus(t, err, codes.Unavailable, c.target)
	})

	t.Run("several targets are read at one revision", func(t *testing.T) {
		a, b, both := n.pair(t)
		a.to(both).mustSet(update(hostname, `"0"`))
		var writer errgroup.Group
		done := make(chan struct{})
		writer.Go(func() (err error) {
			defer close(done)
			for i := 1; i <= 15 && err == nil; i++ {
				_, err = a.to(both).set(update(hostname, fmt.Sprintf(`"%d"`, i)))
			}
			return err
		})
		for writing := true; writing; {
			select {
			case <-done:
				writing = false
			default:
			}
			got := a.to(both).mustGet(ask(hostname))
			require.Len(t, got, 2)
			require.Equal(t, got[a.target+"|"+hostname], got[b.target+"|"+hostname])
		}
		require.NoError(t, writer.Wait())
	})
}

func testGetAnswers(t *testing.T, c client) {
	const config0 = `"config":{"name":"eth0","mtu":1500,"enabled":true,"colour":"red"}`
	names := values{eth0 + "/config/name": `"eth0"`, eth1 + "/config/name": `"eth1"`}
	for _, row := range []struct {
		name, get string
		want      values
	}{
		{"2.3.1 a leaf is a bare value", ask(eth0 + "/config/mtu"), values{eth0 + "/config/mtu": "1500"}},
		{"2.3.1 a subtree is not wrapped", ask(eth1 + "/config"), values{eth1 + "/config": `{"name":"eth1","enabled":false}`}},
		{"2.3.1 JSON_IETF names modules", ask(eth0+"/config") + "encoding:JSON_IETF",
			values{eth0 + "/config": `{"test-switch:name":"eth0","test-switch:mtu":1500,"test-switch:enabled":true,"test-vendor:colour":"red"}`}},
		{"2.3.1 JSON_IETF has 64 bits as a string", ask("/system/config/serial") + "encoding:JSON_IETF", values{"/system/config/serial": `"9007199254740993"`}},
		{"2.2.3 PROTO is one typed update a leaf, and a decimal a double", ask("/system/config") + "encoding:PROTO", values{
			hostname: `string_val:"a"`, "/system/config/serial": "uint_val:9007199254740993", "/system/config/offset": "int_val:-1",
			"/system/config/gain": "double_val:1.25", "/system/config/search": `leaflist_val:{element:{string_val:"z"}element:{string_val:"a"}}`,
		}},
		{"2.4.1 a prefix", `prefix{elem{name:"system"}}` + ask("/config/hostname"), values{hostname: `"a"`}},
		{"2.4.1 a prefix alone", `prefix{elem{name:"licence"}}`, values{"/licence": `{"key":"k"}`}},
		{"2.6 use_models", ask(eth0+"/config") + `use_models{name:"test-switch"}`, values{eth0 + "/config": `{"name":"eth0","mtu":1500,"enabled":true}`}},
		{"2.6 use_models at the root", ask("/") + `use_models{name:"test-vendor"}`, values{"/": `{"licence":{"key":"k"}}`}},
		{"2.6 use_models in PROTO", ask("/") + `use_models{name:"test-vendor"} encoding:PROTO`, values{"/licence/key": `string_val:"k"`}},
		{"2.6 use_models keeps a list's order", ask("/routes") + `use_models{name:"test-switch"}`,
			values{"/routes": `{"route":[{"prefix":"p","hop":"z"},{"prefix":"p","hop":"a"}]}`}},
		{"2.7 a module as the origin", ask("|test-switch|" + hostname), values{hostname: `"a"`}},
		{"2.7 the root of a module", ask("|test-vendor|/"), values{"/": `{"licence":{"key":"k"}}`}},
		{"clients: a module in the path", ask("/test-switch:system/config/hostname"), values{hostname: `"a"`}},
		{"3.3 a default in use", ask(eth0+"/config/enabled") + ask("/system/clock"), values{eth0 + "/config/enabled": "true", "/system/clock": `{"zone":"UTC"}`}},
		{"3.3.1 * for a key", ask("/interfaces/interface[name=*]/config/name"), names},
		{"3.3.1 a key omitted", ask("/interfaces/interface/config/name"), names},
		{"3.3.1 * for a name", ask("/*/*/config/name"), names},
		{"3.3.1 ... for any depth", ask("/.../config/name"), names},
		{"3.3.1 CONFIG", ask(eth0) + "type:CONFIG", values{eth0: `{"name":"eth0",` + config0 + "}"}},
		{"3.3.1 STATE", ask(eth0) + "type:STATE", values{eth0: `{"name":"eth0","state":{"packets":"7"}}`}},
		{"3.3.1 OPERATIONAL", ask("/") + "type:OPERATIONAL encoding:PROTO", values{packets0: "uint_val:7"}},
		{"3.3.1 ALL", ask(eth0), values{eth0: `{"name":"eth0",` + config0 + `,"state":{"packets":"7"}}`}},
		{"depth 1 is the direct leaves", ask(eth0) + ext("depth{level:1}"), values{eth0: `{"name":"eth0"}`}},
		{"depth 2", ask("/interfaces") + ext("depth{level:2}"), values{"/interfaces": `{"interface":[{"name":"eth0"},{"name":"eth1"}]}`}},
		{"depth 0 is unlimited", ask(eth0) + "type:CONFIG " + ext("depth{}"), values{eth0: `{"name":"eth0",` + config0 + "}"}},
		{"arbitration does not concern a read", ask(hostname) + ext("master_arbitration{}"), values{hostname: `"a"`}},
	} {
		t.Run(row.name, func(t *testing.T) { require.Equal(t, row.want, c.on(t).mustGet(row.get)) })
	}
}

func testGetRefuses(t *testing.T, c client) {
	for _, row := range []struct {
		name, get string
		code      codes.Code
		text      string
	}{
		{"3.3.1 an unsupported encoding", ask(hostname) + "encoding:ASCII", codes.Unimplemented, "ASCII is unsupported"},
		{"3.3.1 an unknown type", ask(hostname) + "type:9", codes.InvalidArgument, "type"},
		{"3.3.4 no data", ask(hostname) + ask(banner), codes.NotFound, c.target + ": " + banner},
		{"3.3.4 no default in an absent entry", ask("/interfaces/interface[name=eth9]/config/enabled"), codes.NotFound, "no data"},
		{"3.3.4 no default in an absent presence container", ask("/system/ssh/port"), codes.NotFound, "no data"},
		{"3.3.4 no default under a false when", ask(eth0 + "/optics"), codes.NotFound, "no data"},
		{"3.3.4 no state", ask(uptime), codes.NotFound, "no data"},
		{"3.3.4 configuration as STATE", ask(hostname) + "type:STATE", codes.NotFound, "no data"},
		{"3.3.4 state as CONFIG", ask(packets0) + "type:CONFIG", codes.NotFound, "no data"},
		{"3.3.4 a path outside the model", ask("/sistem"), codes.NotFound, `"system"`},
		{"3.3.4 a malformed path", ask("/interfaces/interface[nome=x]"), codes.InvalidArgument, "nome"},
		{"2.6 an unknown model", ask(hostname) + `use_models{name:"x"}`, codes.Unimplemented, `"x"`},
		{"2.2.2.1 two targets", ask("other|" + hostname), codes.InvalidArgument, `"other"`},
		{"2.7 two origins", `prefix{origin:"openconfig"}` + ask("|openconfig|/"), codes.InvalidArgument, "origin"},
		{"history is for Subscribe", ask(hostname) + ext("history{snapshot_time:1}"), codes.InvalidArgument, "history"},
	} {
		t.Run(row.name, func(t *testing.T) {
			_, err := c.on(t).get(row.get)
			requireStatus(t, err, row.code, row.text)
		})
	}
	_, err := c.to("").get()
	requireStatus(t, err, codes.InvalidArgument, "no target")
	_, err = c.to("nowhere").get()
	requireStatus(t, err, codes.NotFound, "nowhere")
}
