package simulator_test

import (
	"context"
	"fmt"
	"go/build"
	"io"
	"maps"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

const (
	hostname = "/system/config/hostname"
	eth0     = "/interfaces/interface[name=eth0]"
	patience = 30 * time.Second
)

type rig struct {
	*simulator.Device
	gnmi.GNMIClient
	t testing.TB
}

func start(t testing.TB, o simulator.Options) *rig {
	t.Helper()
	d, err := simulator.Start(o)
	require.NoError(t, err)
	t.Cleanup(d.Close)
	r := &rig{Device: d, t: t}
	r.redial()
	return r
}

func (r *rig) redial() {
	conn, err := grpc.NewClient("passthrough:///"+r.Address(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	r.GNMIClient = gnmi.NewGNMIClient(conn)
}

func at(text string) *gnmi.Path {
	p, err := path.Parse(text)
	if err != nil {
		panic(err)
	}
	return p.Proto()
}

type option func(*gnmi.SetRequest)

func ietf(p, json string) *gnmi.Update {
	return &gnmi.Update{Path: at(p), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(json)}}}
}

func update(p, json string) option {
	return func(r *gnmi.SetRequest) { r.Update = append(r.Update, ietf(p, json)) }
}

func scalar(p, text string) option {
	return func(r *gnmi.SetRequest) {
		r.Update = append(r.Update, &gnmi.Update{Path: at(p), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: text}}})
	}
}

func replace(p, json string) option {
	return func(r *gnmi.SetRequest) { r.Replace = append(r.Replace, ietf(p, json)) }
}

func remove(p string) option {
	return func(r *gnmi.SetRequest) { r.Delete = append(r.Delete, at(p)) }
}

func prefix(p *gnmi.Path) option { return func(r *gnmi.SetRequest) { r.Prefix = p } }

func master(role string, high, low uint64) option {
	m := &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: role}, ElectionId: &gnmi_ext.Uint128{High: high, Low: low}}
	return func(r *gnmi.SetRequest) {
		r.Extension = append(r.Extension, &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: m}})
	}
}

func commit(c *gnmi_ext.Commit) option {
	return func(r *gnmi.SetRequest) {
		r.Extension = append(r.Extension, &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_Commit{Commit: c}})
	}
}

func within(id string, d time.Duration) option {
	return commit(&gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Commit{Commit: &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(d)}}})
}

func confirm(id string) option {
	return commit(&gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}})
}

func (r *rig) setWith(ctx context.Context, options ...option) codes.Code {
	req := &gnmi.SetRequest{}
	for _, o := range options {
		o(req)
	}
	_, err := r.Set(ctx, req)
	return status.Code(err)
}

func (r *rig) expect(want codes.Code, options ...option) {
	r.t.Helper()
	require.Equal(r.t, want.String(), r.setWith(r.t.Context(), options...).String())
}

// get returns the JSON of each update, or the error's code.
func (r *rig) get(p string, t gnmi.GetRequest_DataType) string {
	resp, err := r.Get(r.t.Context(), &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "OC-YANG"}, Path: []*gnmi.Path{at(p)}, Type: t, Encoding: gnmi.Encoding_JSON_IETF})
	if err != nil {
		return status.Code(err).String()
	}
	if len(resp.Notification) == 0 {
		return "no notification"
	}
	var values []string
	for _, u := range resp.Notification[0].Update {
		values = append(values, "<"+string(u.Val.GetJsonIetfVal())+">")
	}
	return strings.Join(values, "")
}

func TestSharesNoCodeWithLockstep(t *testing.T) {
	pkg, err := build.ImportDir(".", 0)
	require.NoError(t, err)
	require.NotContains(t, strings.Join(pkg.Imports, " "), "lockstep")
}

func TestSet(t *testing.T) {
	type leaves = map[string]string
	initial := leaves{"/a/x": "1", "/a/y/z": "2", "/a/tags": `["p"]`}
	with := func(more leaves, without ...string) leaves {
		all := maps.Clone(initial)
		maps.Copy(all, more)
		for _, p := range without {
			delete(all, p)
		}
		return all
	}
	for name, c := range map[string]struct {
		quirks simulator.Behaviour
		ops    []option
		want   leaves // nil: InvalidArgument, and nothing changes
	}{
		"update merges deeply":     {0, []option{update("/a", `{"m:y":{"w":3}}`)}, with(leaves{"/a/y/w": "3"})},
		"replace drops the rest":   {0, []option{replace("/a", `{"x":5}`)}, leaves{"/a/x": "5"}},
		"deletes come first":       {0, []option{update("/a/x", "7"), remove("/a"), remove("/absent")}, leaves{"/a/x": "7"}},
		"delete expands wildcards": {0, []option{remove("/.../z"), remove("/*/x")}, with(nil, "/a/x", "/a/y/z")},
		"large numbers are exact":  {0, []option{update("/a/x", "18446744073709551615")}, with(leaves{"/a/x": "18446744073709551615"})},
		"OpenConfig keys": {0, []option{update("/", `{"l":[{"t":"A","n":1,"config":{"n":1}}]}`)},
			with(leaves{"/l[n=1][t=A]/n": "1", "/l[n=1][t=A]/t": `"A"`, "/l[n=1][t=A]/config/n": "1"})},
		"a path corrects guessed keys": {0, []option{update("/", `{"l":[{"p":"x","q":"]"}]}`), update(`/l[p=x][q=\]]/v`, "1")},
			with(leaves{`/l[p=x][q=\]]/p`: `"x"`, `/l[p=x][q=\]]/q`: `"]"`, `/l[p=x][q=\]]/v`: "1"})},
		"a failure undoes all":   {0, []option{remove("/a/y"), update("/l[k=1]/v", "1"), update("/a/x", "{")}, nil},
		"contradicted key":       {0, []option{update("/l[k=1]", `{"k":2}`)}, nil},
		"missing keys":           {0, []option{update("/l[k=1]/v", "1"), update("/l/v", "1")}, nil},
		"entry replaced with {}": {0, []option{replace("/l[k=1]", "{}")}, nil},
		"wildcard in an update":  {0, []option{update("/l[k=*]/v", "1")}, nil},

		"shallow merge":        {simulator.Reference, []option{update("/a", `{"y":{"w":3}}`)}, with(leaves{"/a/y/w": "3"}, "/a/y/z")},
		"leaf as JSON":         {simulator.Reference, []option{update("/a/x", "3")}, nil},
		"twin comes too late":  {simulator.Reference, []option{scalar(eth0+"/config/type", "e"), scalar(eth0+"/config/name", "eth0")}, nil},
		"update at the root":   {simulator.CiscoIOSXR, []option{update("/", `{"b":1}`)}, nil},
		"scalar":               {simulator.CiscoIOSXR, []option{scalar("/a/x", "3")}, nil},
		"empty prefix":         {simulator.CiscoIOSXR, []option{prefix(&gnmi.Path{}), update("/a/x", "3")}, nil},
		"unqualified path":     {simulator.CiscoIOSXE, []option{prefix(&gnmi.Path{Origin: "rfc7951"}), update("/a/x", "3")}, nil},
		"IPv6 in lower case":   {simulator.CiscoIOSXE, []option{prefix(&gnmi.Path{Origin: "rfc7951"}), update("/m:a/x", `"2001:DB8::A"`)}, with(leaves{"/a/x": `"2001:db8::a"`})},
		"nested list replaced": {simulator.CiscoNXOS, []option{replace("/a", `{"l":[{"name":"x"}]}`)}, nil},
		"absent entry":         {simulator.Juniper, []option{replace("/l[k=1]", `{"v":1}`)}, nil},
		"unqualified member":   {simulator.NokiaSROS, []option{update("/a", `{"m:y":{"w":3}}`)}, nil},
		"no OC-YANG":           {simulator.SONiC, []option{update("/a/x", "3")}, nil},
		"leaf-list appended":   {simulator.Several, []option{update("/a/tags", `["q"]`)}, with(leaves{"/a/tags": `["p","q"]`})},
		"leaf-list replaced":   {simulator.Several, []option{replace("/a/tags", `["q"]`)}, with(leaves{"/a/tags": `["q"]`})},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, simulator.Options{Behaviour: c.quirks, Leaves: initial})
			code := codes.OK
			if c.want == nil {
				code, c.want = codes.InvalidArgument, initial
			}
			r.expect(code, c.ops...)
			require.Equal(t, c.want, r.Leaves())
		})
	}
}

func TestKeyCannotBeDeletedAlone(t *testing.T) {
	r := start(t, simulator.Options{Leaves: map[string]string{eth0 + "/config/name": `"eth0"`}})
	r.expect(codes.InvalidArgument, remove(eth0+"/name"))
	r.expect(codes.OK, remove(eth0))
	require.Empty(t, r.Leaves())
}

func TestOrderOfEntries(t *testing.T) {
	for quirks, alone := range map[simulator.Behaviour][]string{0: {"[name=b]", "[name=a]"}, simulator.Several: {"[name=a]", "[name=b]"}} {
		r := start(t, simulator.Options{Behaviour: quirks})
		r.expect(codes.OK, update("/alone[name=b]/v", "1"), update("/alone[name=a]/v", "1"), update("/whole", `[{"name":"b"},{"name":"a"}]`))
		require.Equal(t, alone, r.Order("/alone"))
		require.Equal(t, []string{"[name=b]", "[name=a]"}, r.Order("/whole"))
	}
}

func TestReferencesAreCheckedPerOperationOnlyByAStrictDevice(t *testing.T) {
	for quirks, want := range map[simulator.Behaviour]codes.Code{0: codes.OK, simulator.Reference: codes.InvalidArgument} {
		r := start(t, simulator.Options{Behaviour: quirks, References: map[string]string{"/use": "/l/name"}})
		r.expect(codes.InvalidArgument, scalar("/use", "a"))
		r.expect(want, scalar("/use", "a"), scalar("/l[name=a]/v", "1"))
	}
}

func TestGet(t *testing.T) {
	const config, state, all = gnmi.GetRequest_CONFIG, gnmi.GetRequest_STATE, gnmi.GetRequest_ALL
	for name, c := range map[string]struct {
		quirks simulator.Behaviour
		path   string
		t      gnmi.GetRequest_DataType
		want   string
	}{
		"config, with defaults": {0, "/l[name=a]", config, `<{"config":{"on":true,"type":"if-type:eth"},"name":"a"}>`},
		"state mirrors config":  {0, "/l[name=a]", state, `<{"name":"a","state":{"on":true,"type":"if-type:eth","up":1}}>`},
		"wildcards":             {0, "/l[name=*]/*/type", all, `<"if-type:eth"><"if-type:eth">`},
		"state is not config":   {0, "/l[name=a]/state", config, "NotFound"},
		"only ALL":              {simulator.Reference, "/user", config, "Unimplemented"},
		"only CONFIG":           {simulator.Juniper, "/user", all, "Unimplemented"},
		"entry in an array":     {simulator.CiscoNXOS, "/l[name=a]", config, `<[{"config":{"on":true,"type":"eth"},"name":"a"}]>`},
		"wrapped":               {simulator.SONiC, "/user", config, `<{"user":{"password":"x"}}>`},
		"no notification":       {simulator.NoDataNoNotification, "/absent", all, "no notification"},
		"no update":             {simulator.NoDataNoUpdate, "/absent", all, ""},
		"nil value":             {simulator.NoDataNilValue, "/absent", all, "<>"},
		"empty object":          {simulator.NoDataEmptyObject, "/absent", all, "<{}>"},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, simulator.Options{
				Behaviour: c.quirks,
				Config:    []byte(`{"l":[{"name":"a","config":{"type":"if-type:eth"},"state":{"up":1}}],"user":{"password":"x"}}`),
				Defaults:  map[string]string{"/l/config/on": "true"},
			})
			require.Equal(t, c.want, r.get(c.path, c.t))
		})
	}
	r := start(t, simulator.Options{Behaviour: simulator.Several, Leaves: map[string]string{"/password": `"x"`}})
	require.Contains(t, r.get("/password", all), "$5$")
}

func TestArbitration(t *testing.T) {
	r := start(t, simulator.Options{})
	r.expect(codes.OK, master("", 0, 5))
	r.expect(codes.PermissionDenied, master("", 0, 4), update(hostname, `"stale"`))
	r.expect(codes.OK, master("", 0, 5))
	r.expect(codes.OK, master("other", 0, 1))
	r.expect(codes.OK, master("", 1, 0))
	r.expect(codes.PermissionDenied, master("", 0, 6))
	require.Empty(t, r.Leaves())
	r.RestartEmpty()
	r.redial()
	r.expect(codes.OK, master("", 0, 1))

	r = start(t, simulator.Options{Behaviour: simulator.Reference})
	r.expect(codes.OK, master("", 0, 5))
	r.expect(codes.OK, master("", 0, 4))
}

func TestCommitConfirmed(t *testing.T) {
	r := start(t, simulator.Options{})
	r.expect(codes.FailedPrecondition, confirm("a"))
	r.expect(codes.OK, within("a", time.Hour), update(hostname, `"kept"`))
	r.expect(codes.FailedPrecondition, update(hostname, `"other"`))
	r.expect(codes.InvalidArgument, confirm("b"))
	r.expect(codes.OK, confirm("a"))

	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.CutOff, Path: hostname}))
	r.expect(codes.Unavailable, within("b", 20*time.Millisecond), update(hostname, `"lost"`))
	require.Eventually(t, func() bool { return r.Pending() == "" }, patience, time.Millisecond)
	r.redial()
	require.Equal(t, `<"kept">`, r.get(hostname, gnmi.GetRequest_ALL))
}

func TestFaultsAndJournal(t *testing.T) {
	r := start(t, simulator.Options{})
	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.Refuse, Path: "/system", Value: "bad", Code: codes.OutOfRange}))
	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1, Code: codes.Unavailable}))
	r.expect(codes.OK, master("", 0, 3))
	r.expect(codes.OutOfRange, update(hostname, `"bad"`))
	r.expect(codes.Unavailable, update(hostname, `"a"`))
	r.expect(codes.OK, update(hostname, `"a"`), update("/systemic", `"bad"`))
	require.NoError(t, r.Alter("/systemic", ""))
	r.RestartEmpty()

	journal := r.Journal()
	for i := range journal {
		journal[i].Time = time.Time{}
	}
	changed := func(p, old, next string) []simulator.Change {
		return []simulator.Change{{Path: p, Old: old, New: next}}
	}
	require.Equal(t, []simulator.Record{
		{ElectionID: 3, Applied: true},
		{Operations: 1, Changes: changed(hostname, "", `"bad"`), Code: codes.OutOfRange},
		{Operations: 1, Changes: changed(hostname, "", `"a"`), Applied: true, Code: codes.Unavailable},
		{Operations: 2, Changes: changed("/systemic", "", `"bad"`), Applied: true},
		{Event: simulator.Altered, Changes: changed("/systemic", `"bad"`, ""), Applied: true},
		{Event: simulator.Restarted, Changes: changed(hostname, `"a"`, ""), Applied: true},
	}, journal)
}

func TestHangingSetGoesOnOnlyIfItsCallerStillWaits(t *testing.T) {
	r := start(t, simulator.Options{})
	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.Hang}))
	hanging := func(n int) {
		require.Eventually(t, func() bool { return r.Hanging() == n }, patience, time.Millisecond)
	}
	impatient, giveUp := context.WithCancel(t.Context())
	answers := make(chan codes.Code)
	go func() { answers <- r.setWith(impatient, update("/a", "1")) }()
	go func() { answers <- r.setWith(t.Context(), update("/b", "1")) }()
	hanging(2)
	giveUp()
	require.Equal(t, codes.Canceled, <-answers)
	hanging(1)
	require.Empty(t, r.Leaves())
	r.ClearFaults()
	require.Equal(t, codes.OK, <-answers)
	require.Equal(t, map[string]string{"/b": "1"}, r.Leaves())
}

func TestOfflineDeviceStillTakesOrders(t *testing.T) {
	r := start(t, simulator.Options{})
	require.NoError(t, r.Inject(simulator.Fault{Kind: simulator.AnswerThenCutOff, Count: 1}))
	r.expect(codes.OK, update("/a", "1"))
	r.expect(codes.Unavailable, update("/a", "2"))
	r.Offline()
	r.redial()
	r.expect(codes.Unavailable)
	_, err := simulator.Remote(t.Context(), r.Address(), simulator.Order{Action: simulator.DoOnline})
	require.NoError(t, err)
	r.redial()
	require.Equal(t, "<1>", r.get("/a", gnmi.GetRequest_ALL))
}

// The gRPC client will not ping faster than every 10 s, so this speaks HTTP/2 itself.
func TestPingsEndAConnectionOnlyToSONiC(t *testing.T) {
	const settings, ping, goAway, pings = 4, 6, 7, 6
	for quirks, dropped := range map[simulator.Behaviour]bool{0: false, simulator.SONiC: true} {
		c, err := net.Dial("tcp", start(t, simulator.Options{Behaviour: quirks}).Address())
		require.NoError(t, err)
		defer c.Close()
		require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
		exchange := func(before string, kind, size byte) (answer byte) {
			_, _ = c.Write(append(append([]byte(before), 0, 0, size, kind, 0, 0, 0, 0, 0), make([]byte, size)...))
			for header := make([]byte, 9); answer != kind && answer != goAway; answer = header[3] {
				_, err := io.ReadFull(c, header)
				require.NoError(t, err)
				_, err = io.CopyN(io.Discard, c, int64(header[2]))
				require.NoError(t, err)
			}
			return answer
		}
		last := exchange("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", settings, 0)
		for i := 0; i < pings && last != goAway; i++ {
			last = exchange("", ping, 8)
		}
		require.Equal(t, dropped, last == goAway)
	}
}

func TestSubscribe(t *testing.T) {
	r := start(t, simulator.Options{Leaves: map[string]string{hostname: `"a"`}})
	open := func(mode gnmi.SubscriptionList_Mode, sub *gnmi.Subscription) (gnmi.GNMI_SubscribeClient, func() string) {
		stream, err := r.Subscribe(t.Context())
		require.NoError(t, err)
		sub.Path = at("/system/state")
		list := &gnmi.SubscriptionList{Mode: mode, Encoding: gnmi.Encoding_PROTO, Subscription: []*gnmi.Subscription{sub}}
		require.NoError(t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}))
		return stream, func() string {
			switch resp, err := stream.Recv(); {
			case err != nil:
				return err.Error()
			case resp.GetSyncResponse():
				return "sync"
			case len(resp.GetUpdate().Delete) > 0:
				return "deleted"
			default:
				return resp.GetUpdate().Update[0].Val.GetStringVal()
			}
		}
	}
	_, once := open(gnmi.SubscriptionList_ONCE, &gnmi.Subscription{})
	require.Equal(t, []string{"a", "sync", "EOF"}, []string{once(), once(), once()})
	_, sample := open(gnmi.SubscriptionList_STREAM, &gnmi.Subscription{Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: 5e6})
	require.Equal(t, []string{"a", "sync", "a", "a"}, []string{sample(), sample(), sample(), sample()})

	polled, poll := open(gnmi.SubscriptionList_POLL, &gnmi.Subscription{})
	_, change := open(gnmi.SubscriptionList_STREAM, &gnmi.Subscription{Mode: gnmi.SubscriptionMode_ON_CHANGE})
	require.Equal(t, []string{"a", "sync", "a", "sync"}, []string{poll(), poll(), change(), change()})
	r.expect(codes.OK, update(hostname, `"b"`))
	require.NoError(t, polled.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Poll{Poll: &gnmi.Poll{}}}))
	require.Equal(t, []string{"b", "sync", "b"}, []string{poll(), poll(), change()})
	r.expect(codes.OK, remove(hostname))
	require.Equal(t, "deleted", change())
}

func interfaces(leaves int) string {
	entries := make([]string, leaves/4)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"eth%d","config":{"name":"eth%[1]d","mtu":1500,"enabled":true}}`, i)
	}
	return `{"interfaces":{"interface":[` + strings.Join(entries, ",") + "]}}"
}

func BenchmarkOneLeafSet(b *testing.B) {
	for _, size := range []int{100, 100_000} {
		b.Run(fmt.Sprint("holding ", size), func(b *testing.B) {
			r := start(b, simulator.Options{Config: []byte(interfaces(size))})
			for b.Loop() {
				r.expect(codes.OK, update(eth0+"/config/mtu", "9000"))
			}
		})
	}
}

func BenchmarkLargeSet(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			r, all := start(b, simulator.Options{NoJournal: true}), replace("/", interfaces(size))
			for b.Loop() {
				r.expect(codes.OK, all)
			}
		})
	}
}
