package gnmi_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

// The numbers in the names of tests are sections of the gNMI specification.

func TestSet(t *testing.T) {
	n := startNetwork(t, 18, "")
	t.Run("accepts", func(t *testing.T) { testSetAccepts(t, n.client(t)) })
	t.Run("refuses", func(t *testing.T) { testSetRefuses(t, n.client(t)) })

	t.Run("3.4.2 one result an operation, in the order of execution", func(t *testing.T) {
		c, before := n.client(t), time.Now()
		resp, err := c.set(`prefix{elem{name:"system"}}`, update("/config/hostname", `"a"`), update("/config/hostname", `"b"`),
			replace("/clock", `{"zone":"CET"}`), del("/ssh"))
		require.NoError(t, err)
		require.WithinRange(t, time.Unix(0, resp.Timestamp), before, time.Now(), "2.1: nanoseconds")
		resp.Timestamp, resp.Extension = 0, nil
		want := parse(t, &gnmi.SetResponse{}, `prefix{elem{name:"system"} target:"`+c.target+`"}`,
			"response{op:DELETE", ask("/ssh"), "} response{op:REPLACE", ask("/clock"), "}",
			strings.Repeat("response{op:UPDATE "+ask("/config/hostname")+"}", 2))
		require.True(t, proto.Equal(want, resp), "%v", resp)
	})

	t.Run("2.2.3 bytes are for a binary leaf alone", func(t *testing.T) {
		c := n.client(t)
		_, err := c.set(typed(banner, `bytes_val:"hello"`))
		require.ErrorContains(t, err, "InvalidArgument desc = "+c.target+": "+banner+": bytes_val is for the type binary")
		c.mustSet(typed("/system/config/engine-id", `bytes_val:"hello"`))
		require.Equal(t, `"aGVsbG8="`, c.Devices[c.target].Leaf("/system/config/engine-id"))
	})

	t.Run("3.4 an empty Set logs nothing", func(t *testing.T) {
		c := n.client(t)
		before := c.mustSet(update(hostname, `"a"`))
		require.Zero(t, c.mustSet())
		require.Zero(t, c.to("").mustSet())
		require.Equal(t, before.Index+1, c.mustSet(update(hostname, `"b"`)).Index)
	})

	t.Run("3.4.3 one Set across devices is all or nothing", func(t *testing.T) {
		a, b, both := n.pair(t)
		resp, err := a.to("").set(update(a.target+"|"+hostname, `"a"`), update(b.target+"|"+hostname, `"b"`))
		require.NoError(t, err)
		require.Nil(t, resp.Prefix, "2.2.2.1: no target is invented")
		require.Equal(t, b.target, resp.Response[1].Path.Target)

		require.NoError(t, n.Devices[b.target].Inject(simulator.Fault{Kind: simulator.Refuse, Value: "c", Code: codes.OutOfRange, Text: "no room"}))
		var trailer metadata.MD
		_, err = a.gnmi().Set(a.with(extension.IDKey, "refused").ctx, a.to(both).setRequest(update(hostname, `"c"`)), grpc.Trailer(&trailer))
		requireStatus(t, err, codes.OutOfRange, "no room")
		require.ErrorContains(t, err, b.target)
		require.Equal(t, []string{"refused"}, trailer.Get(extension.IDKey))
		require.ErrorContains(t, err, fmt.Sprintf("(transaction %s, ID refused)", trailer.Get(extension.IndexKey)[0]))
		require.Equal(t, []string{`"a"`, `"a"`, `"b"`}, []string{a.config(hostname), n.Devices[a.target].Leaf(hostname), b.config(hostname)})
	})

	t.Run("extension 111 chooses the isolation", func(t *testing.T) {
		a, b, both := n.pair(t)
		require.NoError(t, n.Devices[b.target].Inject(simulator.Fault{Kind: simulator.Refuse}))
		a.to(both).refused(codes.FailedPrecondition, b.target, update(hostname, `"x"`), strategy(extension.Strategy{Synchronous: true}))
		require.Equal(t, `"x"`, n.Devices[a.target].Leaf(hostname))
		a.to(both).refused(codes.FailedPrecondition, b.target, update(hostname, `"y"`), strategy(extension.Strategy{Synchronous: true, Serializable: true}))
		require.Equal(t, `"x"`, n.Devices[a.target].Leaf(hostname))
	})

	t.Run("an offline device", func(t *testing.T) {
		c := n.client(t)
		n.Devices[c.target].Offline()
		c.awaitAway()
		c.within(2*time.Second).refused(codes.Unavailable, "nothing was committed", update(hostname, `"lost"`))
		require.Empty(t, c.config(hostname))

		c.mustSet(update(hostname, `"later"`), strategy(extension.Strategy{}))
		require.Equal(t, `"later"`, c.config(hostname))
		require.Empty(t, n.Devices[c.target].Leaf(hostname))
		n.Devices[c.target].Online()
		require.Equal(t, values{hostname: `"later"`}, c.mustGet(ask(hostname), strategy(extension.Strategy{Synchronous: true})))
		require.Equal(t, `"later"`, n.Devices[c.target].Leaf(hostname), "a synchronous Get waits for the device")
	})

	t.Run("a deadline after the commit names the index", func(t *testing.T) {
		c := n.client(t)
		next := c.mustSet(update(hostname, `"quick"`)).Index + 1
		require.NoError(t, n.Devices[c.target].Inject(simulator.Fault{Kind: simulator.Hang}))
		defer n.Devices[c.target].ClearFaults()
		c.within(3*time.Second).refused(codes.DeadlineExceeded, fmt.Sprintf("transaction %d is committed", next), update(hostname, `"slow"`))
	})

	t.Run("metadata", func(t *testing.T) {
		c := n.client(t)
		named := c.with(extension.IDKey, "ticket-7", extension.MessageKey+"-bin", "für Zürich")
		first := named.mustSet(update(hostname, `"a"`))
		require.Equal(t, "ticket-7", first.ID)
		require.Equal(t, first, named.mustSet(update(hostname, `"a"`)))
		named.refused(codes.AlreadyExists, "ticket-7", update(hostname, `"b"`))
		require.Equal(t, "für Zürich", c.show(first).Message)

		c.with(extension.OnRejectKey, "shrug").refused(codes.InvalidArgument, "undo or hold", update(hostname, `"b"`))
		require.NoError(t, n.Devices[c.target].Inject(simulator.Fault{Kind: simulator.Refuse, Code: codes.Internal}))
		c.with(extension.OnRejectKey, "hold").refused(codes.Internal, c.target, update(hostname, `"b"`))
		c.refused(codes.FailedPrecondition, "held", update(hostname, `"c"`))
	})
}

func testSetAccepts(t *testing.T, c client) {
	const serial, offset, medium, search = "/system/config/serial", "/system/config/offset", eth0 + "/config/medium", "/system/config/search"
	for _, row := range []struct {
		name, before, set, read, want string
	}{
		{"2.2.3 a scalar", "", typed(hostname, `string_val:"a"`), hostname, `"a"`},
		{"2.3.1 JSON", "", typed("/system/config", `json_val:'{"hostname":"a"}'`), hostname, `"a"`},
		{"2.3.1 JSON_IETF at the root", "", update("/", `{"test-switch:system":{"config":{"hostname":"a"}}}`), hostname, `"a"`},
		{"2.4.1 a prefix", "", `prefix{elem{name:"system"}}` + update("/config/hostname", `"a"`), hostname, `"a"`},
		{"2.7 the origin openconfig", "", update("|openconfig|"+hostname, `"a"`), hostname, `"a"`},
		{"2.7 a module as the origin", "", update("|test-switch|"+hostname, `"a"`), hostname, `"a"`},
		{"2.7 a module as the prefix's origin", "", `prefix{origin:"test-switch"}` + update(hostname, `"a"`), hostname, `"a"`},
		{"2.2.2.1 the same target twice", "", update(c.target+"|"+hostname, `"a"`), hostname, `"a"`},
		{"3.4 deletes, replaces, then updates", port("eth0", `,"mtu":1`),
			update(banner, `"b"`) + replace("/system/config", `{"hostname":"a"}`) + del("/system"), "/system/config", `{"hostname":"a","banner":"b"}`},
		{"3.4 a path repeats", "", update(hostname, `"z"`) + update(hostname, `"a"`), hostname, `"a"`},
		{"3.4.4 an update merges", port("eth0", `,"mtu":1`), port("eth0", `,"enabled":false`), eth0 + "/config", `{"name":"eth0","mtu":1,"enabled":false}`},
		{"3.4.4 a replace removes what it omits, and defaults return", port("eth0", `,"mtu":1,"enabled":false`),
			replace(eth0+"/config", `{"name":"eth0"}`), eth0 + "/config", `{"name":"eth0","enabled":true}`},
		{"3.4.5 a replace of a collection", port("eth0", ""), replace("/interfaces", `{"interface":[{"name":"eth1","config":{"name":"eth1"}}]}`), eth0, ""},
		{"3.4.6 a delete is recursive", port("eth0", `,"mtu":1`), del("/interfaces"), eth0, ""},
		{"3.4.6 a delete expands wildcards", port("eth0", `,"mtu":1`) + port("eth1", `,"mtu":2`), del("/interfaces/interface[name=*]/config/mtu"), "/.../mtu", ""},
		{"3.4.6 a delete by some of the keys", update("/routes/route[prefix=p][hop=a]/metric", "1") + update("/routes/route[prefix=q][hop=a]/metric", "2"),
			del("/routes/route[prefix=p]"), "/routes/route", `[{"prefix":"q","hop":"a","metric":2}]`},
		{"3.4.6 a delete of nothing", "", del(eth0), eth0, ""},
		{"clients: a module in the path", "", update("/test-switch:system/config/hostname", `"a"`), hostname, `"a"`},
		{"clients: 64 bits as a number", "", update(serial, "18446744073709551615"), serial, `"18446744073709551615"`},
		{"clients: 64 bits as a string", "", update(offset, `"-9007199254740993"`), offset, `"-9007199254740993"`},
		{"clients: 64 bits typed", "", typed(serial, "uint_val:9007199254740993"), serial, `"9007199254740993"`},
		{"clients: an identity with its module", "", port("eth0", `,"medium":"test-switch:copper"`), medium, `"test-switch:copper"`},
		{"clients: an identity with its prefix", "", port("eth0", `,"medium":"sw:copper"`), medium, `"test-switch:copper"`},
		{"clients: a bare identity", "", port("eth0", `,"medium":"copper"`), medium, `"test-switch:copper"`},
		{"clients: a string for a number", port("eth0", ""), typed(eth0+"/config/mtu", `string_val:"9000"`), eth0 + "/config/mtu", "9000"},
		{"clients: a whole double for an integer", port("eth0", ""), typed(eth0+"/config/mtu", "double_val:9000"), eth0 + "/config/mtu", "9000"},
		{"clients: a double for a decimal", "", typed("/system/config/gain", "double_val:1.25"), "/system/config/gain", `"1.25"`},
		{"clients: a key is any string", "", update(`/routes/route[prefix=a/b\]c[=\\ é][hop=]/metric`, "1"), "/routes/route", `[{"prefix":"a/b]c[=\\ é","hop":"","metric":1}]`},
		{"clients: an update replaces a leaf-list", update(search, `["a","b"]`), typed(search, `leaflist_val{element{string_val:"c"}}`), search, `["c"]`},
	} {
		t.Run(row.name, func(t *testing.T) {
			c := c.on(t)
			c.mustSet(del("/"), row.before)
			c.mustSet(row.set)
			require.Equal(t, row.want, c.config(row.read))
		})
	}
}

func testSetRefuses(t *testing.T, c client) {
	c.mustSet(port("eth0", `,"mtu":1`))
	before, valid := c.config("/"), update(hostname, `"a"`)
	for _, row := range []struct {
		name, set string
		code      codes.Code
		text      string
	}{
		{"2.2.2 an empty element", `delete{elem{}}`, codes.InvalidArgument, "malformed path"},
		{"2.2.2 the deprecated element", `delete{element:"system"}`, codes.Unimplemented, `use "elem"`},
		{"2.2.2.1 two targets", del("other|" + banner), codes.InvalidArgument, `"other"`},
		{"2.2.3 the deprecated value", "update{" + ask(banner) + `value{value:"1"}}`, codes.Unimplemented, `use "val"`},
		{"2.2.3 any_val", typed(banner, "any_val{}"), codes.Unimplemented, "any_val"},
		{"2.3.1 malformed JSON", update(banner, `{`), codes.InvalidArgument, banner},
		{"2.7 two origins", `prefix{origin:"openconfig"}` + del("|openconfig|"+banner), codes.InvalidArgument, "origin"},
		{"2.7 an unknown origin", del("|cli|/"), codes.NotFound, `"cli"`},
		{"2.7 another module as the origin", del("|test-vendor|/system"), codes.NotFound, "test-vendor:system"},
		{"2.7 an origin against the path's module", del("|test-vendor|/test-switch:system"), codes.InvalidArgument, "origin"},
		{"2.7 the root of one module", del("|test-vendor|/"), codes.InvalidArgument, "must name one of that module's nodes"},
		{"3.4.4 a list entry replaced with {}", replace(eth0, "{}"), codes.InvalidArgument, eth0},
		{"3.4.4 a leaf replaced with nothing", "replace{" + ask(banner) + "}", codes.InvalidArgument, banner},
		{"3.4.5 a missing key", update("/routes/route[prefix=p]/metric", "1"), codes.InvalidArgument, `"hop"`},
		{"3.4.5 a key that contradicts the path", update(eth0, `{"name":"eth1"}`), codes.InvalidArgument, eth0},
		{"3.4.5 a wildcard in an update", update("/interfaces/interface[name=*]/config/mtu", "1"), codes.InvalidArgument, "wildcard"},
		{"3.4.7 a bad value", update(eth0+"/config/mtu", "70000"), codes.InvalidArgument, c.target + ": " + eth0 + "/config/mtu: 70000"},
		{"3.4.7 a lossy value", typed(eth0+"/config/mtu", "double_val:1.5"), codes.InvalidArgument, "1.5"},
		{"3.4.7 a broken constraint", update(eth0+"/optics/laser", "false"), codes.InvalidArgument, "when"},
		{"3.4.7 state", update("/system/state/uptime", "1"), codes.InvalidArgument, "/system/state"},
		{"3.4.7 a path outside the model", update("/system/config/hostnam", `"a"`), codes.NotFound, `"hostname"`},
		{"union_replace", "union_" + replace(banner, `"a"`), codes.Unimplemented, "union_replace"},
		{"an unknown extension", ext("registered_ext{id:113}"), codes.Unimplemented, "113"},
		{"an empty extension", ext(""), codes.Unimplemented, "extension"},
		{"a malformed extension 111", ext(`registered_ext{id:111 msg:"\x08\x02"}`), codes.InvalidArgument, "0 or 1"},
		{"an extension twice", strings.Repeat(strategy(extension.Strategy{}), 2), codes.InvalidArgument, "twice"},
		{"depth is for reads", ext("depth{level:1}"), codes.InvalidArgument, "depth"},
		{"history is for Subscribe", ext("history{snapshot_time:1}"), codes.InvalidArgument, "history"},
	} {
		t.Run(row.name, func(t *testing.T) { c.on(t).refused(row.code, row.text, valid, row.set) })
	}
	c.to("").refused(codes.InvalidArgument, "no target", valid)
	c.to("nowhere").refused(codes.NotFound, "nowhere", valid)
	require.Equal(t, before, c.config("/"))
}
