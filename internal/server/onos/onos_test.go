package onos_test

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestFabric(t *testing.T) {
	dir, err := filepath.Abs("testdata")
	require.NoError(t, err)
	c := start(t, testbed.Options{
		Model: testbed.Model{Dir: dir, Modules: []string{"test-fabric"}}, Config: "limits: {subscriptions: 3}",
		Targets: []testbed.Target{{Name: "pod-1"}, {Name: "pod-2", Settings: "persistent: false"}},
	}, "type: fabric, version: 0.1.x")
	for _, step := range []func(*testing.T, client){
		testValues, testModels, testStatuses, testExtensions, testSelection, testGet, testWatches, testWatchLimit,
	} {
		step(t, c)
	}
}

func testValues(t *testing.T, c client) {
	info := c.mustSet(t, update(t, "pod-1", "/kinds",
		`{"text":"é","offset":-5,"count":"18446744073709551615","ratio":"-1.25","up":true,"blob":"AQI=","ports":[1,2],"gains":["1.5","2.25"],"mixed":[1,"a"]}`))
	want := map[string]*onos.PathValue{}
	for name, value := range map[string]*onos.TypedValue{
		"text": onos.NewTypedValueString("é"), "offset": onos.NewTypedValueInt(-5, onos.WidthThirtyTwo),
		"count": onos.NewTypedValueUint(1<<64-1, onos.WidthSixtyFour), "ratio": onos.NewTypedValueDecimal(-125, 2),
		"up": onos.NewTypedValueBool(true), "blob": onos.NewTypedValueBytes([]byte{1, 2}),
		"ports": onos.NewLeafListUintTv([]uint64{1, 2}, onos.WidthThirtyTwo), "gains": onos.NewLeafListDecimalTv([]int64{150, 225}, 2),
		"mixed": onos.NewLeafListStringTv([]string{"1", "a"}),
	} {
		want["/kinds/"+name] = &onos.PathValue{Path: "/kinds/" + name, Value: *value, Index: info.Index}
	}
	byID, err := c.GetTransaction(c.ctx, &admin.GetTransactionRequest{ID: info.ID})
	require.NoError(t, err)
	require.Equal(t, want, byID.Transaction.GetChange().Values["pod-1"].Values)

	config := c.configuration(t, "pod-1-fabric-0.1.x")
	require.Equal(t, want, config.Values)
	require.Equal(t, want, config.Status.Applied.Values)
	require.Equal(t, onos.ConfigurationStatus_PERSISTED, config.Status.State)
	require.NotZero(t, config.Status.Mastership.Term)
	require.Equal(t, config.Status.Mastership, config.Status.Applied.Mastership)

	deleted := c.mustSet(t, &gnmi.SetRequest{Delete: []*gnmi.Path{at(t, "pod-1", "/kinds/up")}})
	require.True(t, c.transaction(t, deleted.Index).GetChange().Values["pod-1"].Values["/kinds/up"].Deleted)
	_, err = c.GetConfiguration(c.ctx, &admin.GetConfigurationRequest{ConfigurationID: "pod-1-fabric-2"})
	requireStatus(t, err, codes.NotFound, "TARGET-TYPE-VERSION")
}

func testModels(t *testing.T, c client) {
	list := func(in *admin.ListModelsRequest) []*admin.ModelPlugin {
		stream, err := c.ListRegisteredModels(c.ctx, in)
		require.NoError(t, err)
		return drain(t, stream.Recv)
	}
	require.Empty(t, list(&admin.ListModelsRequest{ModelName: "other"}))
	models := list(&admin.ListModelsRequest{Verbose: true})
	require.Len(t, models, 1)
	info := models[0].Info
	require.Equal(t, []string{"fabric-0.1.x", "fabric", "0.1.x", "test-fabric"}, []string{models[0].Id, info.Name, info.Version, info.ModelData[0].Name})
	types := map[string]onos.ValueType{}
	for _, p := range info.ReadWritePath {
		types[p.Path] = p.ValueType
	}
	require.Subset(t, types, map[string]onos.ValueType{
		"/kinds/offset": onos.ValueType_INT, "/kinds/ports": onos.ValueType_LEAFLIST_UINT, "/kinds/up": onos.ValueType_BOOL, "/link[id=*]/speed": onos.ValueType_STRING,
	})
	require.Equal(t, "/switch[name=*]/state/uptime", info.ReadOnlyPath[0].Path+info.ReadOnlyPath[0].SubPath[0].SubPath)
}

func testStatuses(t *testing.T, c client) {
	good := c.mustSet(t, update(t, "pod-2", "/kinds/text", `"good"`))
	require.Equal(t, onos.ConfigurationStatus_SYNCHRONIZED, c.configuration(t, "pod-2-fabric-0.1.x").Status.State)
	_, err := c.Set(c.ctx, update(t, "pod-2", "/kinds/offset", "999"))
	require.Error(t, err)
	require.NoError(t, c.Devices["pod-2"].Inject(simulator.Fault{Kind: simulator.Refuse, Value: "bad", Text: "not here"}))
	_, err = c.Set(c.ctx, update(t, "pod-2", "/kinds/text", `"bad"`))
	require.Error(t, err)
	back, err := c.RollbackTransaction(c.ctx, &admin.RollbackRequest{Index: good.Index})
	require.NoError(t, err)
	require.Empty(t, c.Devices["pod-2"].Leaf("/kinds/text"))
	_, err = c.RollbackTransaction(c.ctx, &admin.RollbackRequest{})
	requireStatus(t, err, codes.InvalidArgument, "index")

	stream, err := c.ListTransactions(c.ctx, &admin.ListTransactionsRequest{})
	require.NoError(t, err)
	log := convert.Each(drain(t, stream.Recv), (*admin.ListTransactionsResponse).GetTransaction)
	require.Len(t, log, int(back.Index))
	applied, invalid, refused, rollback := log[good.Index-1], log[good.Index].Status, log[good.Index+1].Status, log[good.Index+2]
	require.Equal(t, onos.TransactionStatus_APPLIED, applied.Status.State)
	require.Equal(t, onos.TransactionApplyPhase_APPLIED, applied.Status.Phases.Apply.State)
	require.Equal(t, onos.TransactionStrategy_SERIALIZABLE, applied.Isolation)

	require.Equal(t, onos.TransactionStatus_FAILED, invalid.State)
	require.Equal(t, onos.Failure_INVALID, invalid.Phases.Validate.Failure.Type)
	require.Equal(t, onos.TransactionAbortPhase_ABORTED, invalid.Phases.Abort.State)
	require.Nil(t, invalid.Phases.Commit)

	require.Equal(t, onos.TransactionStatus_FAILED, refused.State)
	require.Contains(t, refused.Phases.Apply.Failure.Description, "not here")

	require.Equal(t, back.ID, rollback.ID)
	require.Equal(t, good.Index, rollback.GetRollback().RollbackIndex)
}

func testExtensions(t *testing.T, c client) {
	c.mustSet(t, update(t, "pod-1", "/kinds/text", `"a"`,
		registered(100, []byte("name")), registered(101, []byte("9")), registered(102, []byte("any")), naming(t, "pod-1", "fabric", "0.1.x")))
	_, err := c.Set(c.ctx, update(t, "pod-1", "/kinds/text", `"b"`, naming(t, "pod-1", "fabric", "0.2.x")))
	requireStatus(t, err, codes.InvalidArgument, `pod-1 has the model type "fabric" and version "0.1.x", not "fabric" and "0.2.x"`)
	_, err = c.Set(c.ctx, update(t, "pod-1", "/kinds/text", `"b"`, registered(onos.TargetVersionOverridesID, []byte{0xff})))
	requireStatus(t, err, codes.InvalidArgument, "extension 112")
	get := &gnmi.GetRequest{Prefix: at(t, "pod-1", "/")}
	get.Extension = append(get.Extension, naming(t, "pod-1", "other", "0.1.x"))
	_, err = c.Get(c.ctx, get)
	requireStatus(t, err, codes.InvalidArgument, "model type")
	require.Equal(t, `"a"`, c.Devices["pod-1"].Leaf("/kinds/text"))
}

func testSelection(t *testing.T, c client) {
	c.mustSet(t, update(t, "pod-1", "/", `{"switch":[{"name":"a","speed":["1G","10G"]},{"name":"b","speed":["40G"]}],"link":[{"id":"x","switch":"a"}]}`))
	require.Equal(t, []string{"a", "b"}, c.selection(t, "pod-1", "/link[id=new]/switch", nil))
	require.Equal(t, []string{"10G", "1G"}, c.selection(t, "pod-1", "/link[id=x]/speed", nil))
	require.Equal(t, []string{"40G"}, c.selection(t, "pod-1", "/link[id=x]/speed", update(t, "", "/link[id=x]/switch", `"b"`)))
	require.Equal(t, []string{"10G", "1G"}, c.selection(t, "pod-1", "/link[id=x]/speed", nil), "the context is not kept")
	require.Empty(t, c.selection(t, "pod-1", "/kinds/text", nil))
	for text, in := range map[string]*admin.LeafSelectionQueryRequest{
		"not a leaf":     {Target: "pod-1", SelectionPath: "/kinds"},
		"one target":     {Target: "*", SelectionPath: "/kinds/text"},
		"model type":     {Target: "pod-1", Type: "other", SelectionPath: "/kinds/text"},
		"change context": {Target: "pod-1", SelectionPath: "/kinds/text", ChangeContext: update(t, "pod-2", "/kinds/text", `""`)},
	} {
		_, err := c.LeafSelectionQuery(c.ctx, in)
		requireStatus(t, err, codes.InvalidArgument, text)
	}
}

func testGet(t *testing.T, c client) {
	present := &gnmi.GetRequest{Prefix: at(t, "pod-1", "/link[id=x]"), Path: []*gnmi.Path{at(t, "", "/switch")}, Encoding: gnmi.Encoding_JSON_IETF}
	absent := &gnmi.GetRequest{Path: []*gnmi.Path{at(t, "pod-1", "/link[id=none]")}}
	only := func(req *gnmi.GetRequest) *gnmi.Update {
		resp, err := c.Get(c.ctx, req)
		require.NoError(t, err)
		require.Len(t, resp.Notification, 1)
		require.Len(t, resp.Notification[0].Update, 1)
		return resp.Notification[0].Update[0]
	}
	require.Equal(t, `"a"`, string(only(present).Val.GetJsonIetfVal()))
	_, err := c.Get(c.ctx, absent)
	requireStatus(t, err, codes.NotFound, "no data")

	c.editConfig(t, "limits:", "onos: {compatible_get: true}\nlimits:")
	c.MustRun("reload")
	require.JSONEq(t, `{"link":[{"id":"x","switch":"a"}]}`, string(only(present).Val.GetJsonVal()))
	require.True(t, proto.Equal(&gnmi.Update{Path: absent.Path[0]}, only(absent)))
	_, err = c.Get(c.ctx, &gnmi.GetRequest{Path: []*gnmi.Path{at(t, "pod-1", "/nothing")}})
	requireStatus(t, err, codes.NotFound, "the model has no")
}

func testWatches(t *testing.T, c client) {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	first := c.transaction(t, 1)
	replay, err := c.WatchTransactions(ctx, &admin.WatchTransactionsRequest{ID: first.ID})
	require.NoError(t, err)
	require.Equal(t, onos.TransactionEvent{Type: onos.TransactionEvent_REPLAYED, Transaction: *first}, must(t, replay.Recv).TransactionEvent)
	one, err := c.WatchConfigurations(ctx, &admin.WatchConfigurationsRequest{ConfigurationID: "pod-2-fabric-0.1.x"})
	require.NoError(t, err)
	event := must(t, one.Recv)
	require.Equal(t, onos.ConfigurationEvent_REPLAYED, event.Type)
	require.EqualValues(t, "pod-2", event.Configuration.TargetID)

	transactions, err := c.WatchTransactions(ctx, &admin.WatchTransactionsRequest{Noreplay: true})
	require.NoError(t, err)
	configurations, err := c.WatchConfigurations(ctx, &admin.WatchConfigurationsRequest{Noreplay: true})
	require.NoError(t, err)
	must(t, transactions.Header)
	must(t, configurations.Header)
	require.NoError(t, c.Devices["pod-1"].Inject(simulator.Fault{Kind: simulator.Hang}))
	info := c.mustSet(t, update(t, "pod-1", "/kinds/text", `"late"`, extension.Strategy{}.Extension()))
	reach := func(state onos.TransactionStatus_State, kind onos.TransactionEvent_EventType) {
		for reached := false; !reached; kind = onos.TransactionEvent_UPDATED {
			event := must(t, transactions.Recv)
			require.Equal(t, kind, event.Type)
			require.Equal(t, info.ID, event.Transaction.ID)
			reached = event.Transaction.Status.State == state
		}
	}
	reach(onos.TransactionStatus_COMMITTED, onos.TransactionEvent_CREATED)
	waiting := c.configuration(t, "pod-1-fabric-0.1.x")
	require.Equal(t, info.Index, waiting.Status.Committed.Index)
	require.Less(t, waiting.Status.Applied.Index, info.Index)
	require.Equal(t, "a", waiting.Status.Applied.Values["/kinds/text"].Value.ValueToString())
	c.Devices["pod-1"].ClearFaults()
	reach(onos.TransactionStatus_APPLIED, onos.TransactionEvent_UPDATED)
	for event = nil; event == nil || event.Configuration.Status.Applied.Index != info.Index; {
		event = must(t, configurations.Recv)
		require.Equal(t, onos.ConfigurationEvent_UPDATED, event.Type)
	}
	require.Equal(t, "late", event.Configuration.Values["/kinds/text"].Value.ValueToString())

	c.editConfig(t, "0.1.x", "0.2.x")
	c.MustRun("reload")
	for want := map[onos.ConfigurationID]onos.ConfigurationEvent_EventType{
		"pod-1-fabric-0.2.x": onos.ConfigurationEvent_CREATED, "pod-1-fabric-0.1.x": onos.ConfigurationEvent_DELETED,
	}; len(want) > 0; {
		if event := must(t, configurations.Recv); want[event.Configuration.ID] == event.Type {
			delete(want, event.Configuration.ID)
		}
	}
}

func testWatchLimit(t *testing.T, c client) {
	var err error
	for n := 0; n <= 3 && err == nil; n++ {
		stream := must(t, func() (admin.TransactionService_WatchTransactionsClient, error) {
			return c.WatchTransactions(c.ctx, &admin.WatchTransactionsRequest{})
		})
		_, err = stream.Recv()
	}
	requireStatus(t, err, codes.ResourceExhausted, "limits.subscriptions")
}

// TestAether writes and reads as Aether's API server does: one leaf an update, each with its target.
func TestAether(t *testing.T) {
	c := start(t, testbed.Options{
		Model:   testbed.Model{Dir: sharedtest.Vendor(t, "aether-2.1")[0], Modules: []string{`"onf-*"`}},
		Targets: testbed.Targets("acme"), Config: "onos: {compatible_get: true}",
	}, "type: aether, version: 2.1.x")
	const site = "/site[site-id=hq]"
	set := &gnmi.SetRequest{}
	for p, value := range map[string]string{
		"/imsi-definition/mcc": "315", "/imsi-definition/mnc": "010", "/imsi-definition/enterprise": "1", "/imsi-definition/format": "CCCNNNEEESSSSSS",
		"/sim-card[sim-id=sim-1]/imsi": "315010999912301", "/sim-card[sim-id=sim-2]/imsi": "315010999912302", "/device[device-id=cam]/sim-card": "sim-1",
	} {
		set.Update = append(set.Update, &gnmi.Update{Path: at(t, "acme", site+p), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: value}}})
	}
	set.Extension = append(set.Extension, registered(100, []byte("first")), registered(101, []byte("2.1.0")), registered(102, []byte("Aether")), naming(t, "acme", "aether", "2.1.x"))
	info := c.mustSet(t, set)

	device := func() *gnmi.TypedValue {
		resp, err := c.Get(c.ctx, &gnmi.GetRequest{Path: []*gnmi.Path{at(t, "acme", site+"/device[device-id=cam]")}, Encoding: gnmi.Encoding_JSON_IETF})
		require.NoError(t, err)
		return resp.Notification[0].Update[0].Val
	}
	require.JSONEq(t, `{"site":[{"site-id":"hq","device":[{"device-id":"cam","sim-card":"sim-1"}]}]}`, string(device().GetJsonVal()))
	require.Equal(t, []string{"sim-1", "sim-2"}, c.selection(t, "acme", site+"/device[device-id=new]/sim-card", nil))
	require.Equal(t, []string{"cam"}, c.selection(t, "acme", site+"/device-group[device-group-id=new]/device[device-id=new]/device-id", nil))

	stream, err := c.ListConfigurations(c.ctx, &admin.ListConfigurationsRequest{})
	require.NoError(t, err)
	config := drain(t, stream.Recv)[0].Configuration
	require.EqualValues(t, "acme-aether-2.1.x", config.ID)
	require.Equal(t, *onos.NewTypedValueUint(1, onos.WidthThirtyTwo), config.Values[site+"/imsi-definition/enterprise"].Value)
	models, err := c.ListRegisteredModels(c.ctx, &admin.ListModelsRequest{Verbose: true})
	require.NoError(t, err)
	require.Equal(t, "aether", must(t, models.Recv).Info.Name)

	_, err = c.RollbackTransaction(c.ctx, &admin.RollbackRequest{Index: info.Index})
	require.NoError(t, err)
	require.Nil(t, device())
	require.Empty(t, c.Devices["acme"].Leaves())
}
