package gnmi_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	hostname = "/system/config/hostname"
	banner   = "/system/config/banner"
	eth0     = "/interfaces/interface[name=eth0]"
	eth1     = "/interfaces/interface[name=eth1]"
)

// network is a server with more targets than a test needs. Each subtest takes its own.
type network struct {
	*testbed.Bed
	options testbed.Options
	taken   int
}

func startNetwork(t testing.TB, targets int, config string) *network {
	n := newNetwork(t, targets, config)
	n.Start()
	return n
}

func newNetwork(t testing.TB, targets int, config string, flags ...string) *network {
	return newNetworkOf(t, make([]simulator.Behaviour, targets), config, flags...)
}

// newNetworkOf gives each pair of targets, in order, the label pair=N.
func newNetworkOf(t testing.TB, devices []simulator.Behaviour, config string, flags ...string) *network {
	o := testbed.Options{Model: testbed.Model{Dir: testdata(t), Modules: []string{"test-switch", "test-vendor"}}, Config: config, Flags: flags}
	for n, b := range devices {
		o.Targets = append(o.Targets, testbed.Target{
			Name: fmt.Sprintf("sw%02d", n), Settings: fmt.Sprintf("labels: {pair: %d}", n/2), Device: simulator.Options{Behaviour: b},
		})
	}
	return &network{Bed: testbed.New(t, o), options: o}
}

// client talks to one target of a network.
type client struct {
	*network
	t      testing.TB
	ctx    context.Context
	target string
}

func (n *network) client(t testing.TB) client {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	t.Cleanup(cancel)
	n.taken++
	c := client{network: n, t: t, ctx: ctx, target: n.options.Targets[n.taken-1].Name}
	c.mustSet(del(banner)) // That waits for the first contact.
	return c
}

// pair returns two clients, and the selector of their targets.
func (n *network) pair(t testing.TB) (a, b client, selector string) {
	n.taken += n.taken % 2
	selector = fmt.Sprintf("pair=%d", n.taken/2)
	return n.client(t), n.client(t), selector
}

func (c client) on(t testing.TB) client { c.t = t; return c }

func (c client) to(target string) client { c.target = target; return c }

func (c client) with(pairs ...string) client {
	c.ctx = metadata.AppendToOutgoingContext(c.ctx, pairs...)
	return c
}

func (c client) within(d time.Duration) client {
	ctx, cancel := context.WithTimeout(c.ctx, d)
	c.t.Cleanup(cancel)
	c.ctx = ctx
	return c
}

func (c client) management() *starter.Client {
	m, err := starter.Dial(c.Addresses().GNMI, starter.Config{})
	require.NoError(c.t, err)
	c.t.Cleanup(func() { require.NoError(c.t, m.Close()) })
	return m
}

func (c client) show(info extension.Info) starter.Transaction {
	tx, err := c.management().Show(c.ctx, info.Index)
	require.NoError(c.t, err)
	return tx
}

func (c client) gnmi() gnmi.GNMIClient { return gnmi.NewGNMIClient(c.Conn()) }

// The requests of these tests are pieces of protobuf text, which the functions below write.

// at writes a path. "target|/path" gives it a target of its own, and "target|origin|/path" an origin too.
func at(text string) string {
	parts := strings.Split(text, "|")
	elems, err := path.Parse(parts[len(parts)-1])
	if err != nil {
		panic(err)
	}
	p := elems.Proto()
	if len(parts) > 1 {
		p.Target = parts[0]
	}
	if len(parts) > 2 {
		p.Origin = parts[1]
	}
	return "{" + prototext.MarshalOptions{}.Format(p) + "} "
}

func del(p string) string                  { return "delete" + at(p) }
func ask(p string) string                  { return "path" + at(p) }
func typed(p, value string) string         { return "update{path" + at(p) + "val{" + value + "}} " }
func update(p, json string) string         { return typed(p, fmt.Sprintf("json_ietf_val:%q", json)) }
func replace(p, json string) string        { return "replace" + strings.TrimPrefix(update(p, json), "update") }
func ext(text string) string               { return "extension{" + text + "} " }
func strategy(s extension.Strategy) string { return extensionText(s.Extension()) }

func extensionText(e *gnmi_ext.Extension) string { return ext(prototext.MarshalOptions{}.Format(e)) }

func port(name, config string) string {
	return update("/interfaces/interface[name="+name+"]/config", fmt.Sprintf(`{"name":%q%s}`, name, config))
}

func parse[M proto.Message](t testing.TB, into M, pieces ...string) M {
	t.Helper()
	require.NoError(t, prototext.Unmarshal([]byte(strings.Join(pieces, " ")), into))
	return into
}

// addressed gives a prefix the client's target, if it has one.
func (c client) addressed(prefix *gnmi.Path) *gnmi.Path {
	if prefix == nil && c.target != "" {
		prefix = &gnmi.Path{}
	}
	if c.target != "" {
		prefix.Target = c.target
	}
	return prefix
}

func (c client) setRequest(pieces ...string) *gnmi.SetRequest {
	req := parse(c.t, &gnmi.SetRequest{}, pieces...)
	req.Prefix = c.addressed(req.Prefix)
	return req
}

func (c client) set(pieces ...string) (*gnmi.SetResponse, error) {
	return c.gnmi().Set(c.ctx, c.setRequest(pieces...))
}

func (c client) mustSet(pieces ...string) extension.Info {
	c.t.Helper()
	resp, err := c.set(pieces...)
	require.NoError(c.t, err)
	info, err := extension.FindInfo(resp.Extension)
	require.NoError(c.t, err)
	return info
}

// refused requires that a Set fails with a code and a text.
func (c client) refused(code codes.Code, text string, pieces ...string) {
	c.t.Helper()
	_, err := c.set(pieces...)
	requireStatus(c.t, err, code, text)
}

func (c client) get(pieces ...string) (*gnmi.GetResponse, error) {
	req := parse(c.t, &gnmi.GetRequest{}, pieces...)
	req.Prefix = c.addressed(req.Prefix)
	return c.gnmi().Get(c.ctx, req)
}

func (c client) mustGet(pieces ...string) values {
	c.t.Helper()
	resp, err := c.get(pieces...)
	require.NoError(c.t, err)
	return c.flatten(resp.Notification...)
}

// config returns the committed JSON at a path, or "".
func (c client) config(p string) string {
	c.t.Helper()
	resp, err := c.get(ask(p), "type:CONFIG")
	if status.Code(err) == codes.NotFound {
		return ""
	}
	require.NoError(c.t, err)
	return string(resp.Notification[0].Update[0].Val.GetJsonVal())
}

func (c client) alter(p, json string) { require.NoError(c.t, c.Devices[c.target].Alter(p, json)) }

// values maps paths to JSON, to protobuf text for a typed value, or to gone.
// A path of another target than the client's starts with "target|".
type values map[string]string

const gone = "deleted"

func (c client) flatten(notifications ...*gnmi.Notification) values {
	all := values{}
	for _, n := range notifications {
		name := func(p *gnmi.Path) string {
			elems, err := path.FromProto(n.Prefix, p)
			require.NoError(c.t, err)
			if target := n.GetPrefix().GetTarget() + p.GetTarget(); target != c.target {
				return target + "|" + elems.String()
			}
			return elems.String()
		}
		for _, p := range n.Delete {
			all[name(p)] = gone
		}
		for _, u := range n.Update {
			text := string(u.Val.GetJsonVal()) + string(u.Val.GetJsonIetfVal())
			if text == "" {
				text = strings.Join(strings.Fields(prototext.MarshalOptions{}.Format(u.Val)), "")
			}
			all[name(u.Path)] = text
		}
	}
	return all
}

func requireStatus(t testing.TB, err error, code codes.Code, text string) {
	t.Helper()
	require.Equal(t, code.String(), status.Code(err).String(), "%v", err)
	require.Contains(t, status.Convert(err).Message(), text)
}

func testdata(t testing.TB) string {
	dir, err := filepath.Abs("testdata")
	require.NoError(t, err)
	return dir
}
