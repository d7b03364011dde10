package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	eth0Path    = "/interfaces/interface[name=eth0]"
	eth1Path    = "/interfaces/interface[name=eth1]"
	searchPath  = "/system/dns/config/search"
	serversPath = "/system/dns/servers/server"
	// foreignPath lies outside the model.
	foreignPath = "/vendor/licence"
)

// profileTargets returns each kind of device with its profile, and the generic profile on the rest.
func profileTargets(t *testing.T) (targets []testbed.Target) {
	add := func(name, behaviours, profile string) {
		b, err := simulator.ParseBehaviour(behaviours)
		require.NoError(t, err)
		targets = append(targets, testbed.Target{Name: name, Settings: "persistent: false, profile: " + profile, Device: simulator.Options{
			Behaviour: b, Keys: map[string][]string{"server": {"address"}},
			Config: []byte(`{"vendor":{"licence":"x"},"system":{"config":{"hostname":"old"}},
				"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0","type":"iana-if-type:ethernetCsmacd","mtu":1500}}]}}`),
		}})
	}
	for _, name := range profile.Names() {
		add(name, name+",several", name)
	}
	for _, name := range []string{"reference", "no-notification", "no-update", "nil-value", "empty-object"} {
		add("generic-on-"+name, name, profile.Generic)
	}
	add("demanding", "several,rsa-only-tls", `{max_operations: 2, origins: {/system: native, "openconfig-*": openconfig}}, tls: {legacy: true, skip_verify: true}`)
	demands := &targets[len(targets)-1].Device
	demands.TLS, demands.MaxOperations, demands.Origins = &tls.Config{}, 2, map[string]string{"system": "native", "interfaces": "openconfig"}
	for _, name := range []string{profile.Generic, "cisco-iosxr", "cisco-iosxe", "juniper"} {
		add("netconf-"+name, name, name)
		targets[len(targets)-1] = targets[len(targets)-1].OverNETCONF()
	}
	return targets
}

func TestProfilesPassTheSameSuite(t *testing.T) {
	targets := profileTargets(t)
	bed := testbed.Start(t, testbed.Options{Model: testbed.OpenConfig(t), Targets: targets})
	client, err := starter.Dial(bed.Addresses().GNMI, starter.Config{})
	require.NoError(t, err)
	defer client.Close()
	for _, target := range targets {
		t.Run(target.Name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
			defer cancel()
			s := profileSuite{
				t: t, ctx: ctx, target: change.Target(target.Name), device: bed.Devices[target.Name], foreign: foreignPath,
				client: client, gnmi: gnmi.NewGNMIClient(bed.Conn()),
			}
			s.run()
			s.readState()
		})
	}
	bed.MustRun("verify")
}

// suiteDevice is a device as seen without Lockstep.
type suiteDevice interface {
	Leaves() map[string]string
	Order(list string) []string
	Alter(path, value string) error
	RestartEmpty()
}

type profileSuite struct {
	t      *testing.T
	ctx    context.Context
	target change.Target
	device suiteDevice
	// foreign is a leaf of the device that lies outside the model.
	foreign string
	client  *starter.Client
	gnmi    gnmi.GNMIClient
}

func (s profileSuite) run() {
	servers := func(addresses ...string) string {
		for n, a := range addresses {
			addresses[n] = fmt.Sprintf(`{"address":%q,"config":{"address":%[1]q}}`, a)
		}
		return `{"server":[` + strings.Join(addresses, ",") + "]}"
	}
	steps := []struct {
		name  string
		set   *gnmi.SetRequest
		want  map[string]string
		order []string
	}{
		{"one leaf on the imported baseline", &gnmi.SetRequest{Update: s.updates(eth0Path+"/config/mtu", "9000")},
			map[string]string{eth0Path + "/config/mtu": "9000", "/system/config/hostname": `"old"`}, nil},
		{"create", &gnmi.SetRequest{Update: s.updates(
			eth1Path, `{"config":{"name":"eth1","type":"ethernetCsmacd","mtu":1},"subinterfaces":{"subinterface":[{"index":0,"config":{"index":0}}]}}`,
			searchPath, `["b.example","a.example"]`, "/system/dns/servers", servers("192.0.2.9", "192.0.2.1"))},
			map[string]string{eth1Path + "/config/mtu": "1", searchPath: `["b.example","a.example"]`}, []string{"[address=192.0.2.9]", "[address=192.0.2.1]"}},
		{"change", &gnmi.SetRequest{Update: s.updates(eth1Path+"/config/description", `"up"`, searchPath, `["c.example"]`)},
			map[string]string{eth1Path + "/config/description": `"up"`, eth1Path + "/config/mtu": "1", searchPath: `["c.example"]`}, nil},
		{"replace", &gnmi.SetRequest{Replace: s.updates(
			eth1Path, `{"config":{"name":"eth1","type":"ethernetCsmacd","mtu":2}}`, "/system/dns/servers", servers("192.0.2.1", "192.0.2.5", "192.0.2.9"))},
			map[string]string{eth1Path + "/config/mtu": "2", eth1Path + "/config/description": "", eth1Path + "/subinterfaces/subinterface[index=0]/index": ""},
			[]string{"[address=192.0.2.1]", "[address=192.0.2.5]", "[address=192.0.2.9]"}},
		{"delete", &gnmi.SetRequest{Delete: []*gnmi.Path{s.path(eth0Path), s.path("/system")}},
			map[string]string{eth0Path + "/name": "", searchPath: "", "/system/config/hostname": "", eth1Path + "/config/mtu": "2"}, nil},
	}
	var indexes []change.Index
	before := []map[string]string{s.device.Leaves()}
	require.NotEmpty(s.t, before[0][s.foreign])
	for n, step := range steps {
		indexes = append(indexes, s.set(step.set))
		before = append(before, s.device.Leaves())
		for at, want := range step.want {
			require.Equal(s.t, want, before[n+1][at], "%s: %s", step.name, at)
		}
		if step.order != nil {
			require.Equal(s.t, step.order, s.device.Order(serversPath), step.name)
		}
		s.requireNoDrift(step.name)
	}
	for n, index := range slices.Backward(indexes) {
		_, err := s.client.Rollback(s.ctx, index)
		require.NoError(s.t, err, steps[n].name)
		require.Equal(s.t, before[n], s.device.Leaves(), "the rollback of %s", steps[n].name)
	}
	s.importAndSync()
	require.Equal(s.t, before[0][s.foreign], s.device.Leaves()[s.foreign])
	s.resync()
}

func (s profileSuite) readState() {
	const counter = eth0Path + "/state/counters/in-pkts"
	require.NoError(s.t, s.device.Alter(counter, `"9007199254740993"`))
	resp, err := s.gnmi.Get(s.ctx, &gnmi.GetRequest{Path: []*gnmi.Path{s.path(counter)}, Encoding: gnmi.Encoding_PROTO})
	require.NoError(s.t, err)
	require.EqualValues(s.t, 9007199254740993, resp.Notification[0].Update[0].Val.GetUintVal())

	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	stream, err := s.gnmi.Subscribe(ctx)
	require.NoError(s.t, err)
	require.NoError(s.t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Subscription: []*gnmi.Subscription{{Path: s.path(counter)}},
	}}}))
	first, err := stream.Recv()
	require.NoError(s.t, err)
	require.Len(s.t, first.GetUpdate().GetUpdate(), 1)
	require.Equal(s.t, `"9007199254740993"`, string(first.GetUpdate().Update[0].Val.GetJsonVal()))
}

func (s profileSuite) importAndSync() {
	const mtu = eth0Path + "/config/mtu"
	require.NoError(s.t, s.device.Alter(mtu, "1234"))
	_, err := s.client.Apply(s.ctx, change.Request{Import: []change.Target{s.target}})
	require.NoError(s.t, err)
	require.NoError(s.t, s.device.Alter(mtu, "1"))
	_, err = s.client.Apply(s.ctx, change.Request{Sync: []change.Target{s.target}})
	require.NoError(s.t, err)
	require.Equal(s.t, "1234", s.device.Leaves()[mtu])
}

func (s profileSuite) resync() {
	want := s.device.Leaves()
	delete(want, s.foreign)
	s.device.RestartEmpty()
	testbed.Eventually(s.t, func() error {
		if got := s.device.Leaves(); !maps.Equal(want, got) {
			return fmt.Errorf("the device has %v, not %v", got, want)
		}
		return nil
	})
}

func (s profileSuite) requireNoDrift(step string) {
	drift, err := s.client.Drift(s.ctx, s.target)
	require.NoError(s.t, err)
	require.Nil(s.t, drift[0].Failure, step)
	require.Empty(s.t, drift[0].Edits, step)
}

func (s profileSuite) set(req *gnmi.SetRequest) change.Index {
	resp, err := s.gnmi.Set(s.ctx, req)
	require.NoError(s.t, err)
	info, err := extension.FindInfo(resp.Extension)
	require.NoError(s.t, err)
	return info.Index
}

func (s profileSuite) path(text string) *gnmi.Path {
	elems, err := path.Parse(text)
	require.NoError(s.t, err)
	p := elems.Proto()
	p.Target = string(s.target)
	return p
}

// updates takes paths and JSON values in turn.
func (s profileSuite) updates(pairs ...string) (updates []*gnmi.Update) {
	for pair := range slices.Chunk(pairs, 2) {
		updates = append(updates, &gnmi.Update{Path: s.path(pair[0]), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(pair[1])}}})
	}
	return updates
}
