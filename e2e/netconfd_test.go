package e2e

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/testkit/netconfd"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// yuma is a netconfd as yangcli sees it.
type yuma struct {
	*netconfd.Server
	t *testing.T
}

func netconfModules() string { return filepath.Join(sharedtest.Root(), "e2e", "testdata", "netconf") }

type xmlNode struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []xmlNode `xml:",any"`
}

// read returns a datastore's leaves in the simulator's form, and its list entries in their order.
func (y yuma) read(datastore string) (leaves map[string]string, entries []string) {
	y.t.Helper()
	printed := y.Yangcli("get-config source=" + datastore)
	var data xmlNode
	require.NoError(y.t, xml.Unmarshal([]byte(regexp.MustCompile(`(?s)<data\b.*</data>`).FindString(printed)), &data), printed)
	leaves = map[string]string{}
	var walk func(at string, n xmlNode)
	walk = func(at string, n xmlNode) {
		for _, c := range n.Children {
			path, text := at+"/"+c.XMLName.Local, strings.TrimSpace(c.Text)
			if !json.Valid([]byte(text)) {
				text = strconv.Quote(text)
			}
			switch {
			case len(c.Children) > 1 && len(c.Children[0].Children) == 0 && c.Children[1].XMLName.Local == "config":
				path += "[" + c.Children[0].XMLName.Local + "=" + c.Children[0].Text + "]"
				entries = append(entries, path)
				fallthrough
			case len(c.Children) > 0:
				walk(path, c)
			case c.XMLName.Local == "search":
				leaves[path] = "[" + strings.TrimPrefix(strings.Trim(leaves[path], "[]")+","+text, ",") + "]"
			case text != `""`:
				leaves[path] = text
			}
		}
	}
	walk("", data)
	return leaves, entries
}

func (y yuma) Leaves() map[string]string {
	y.t.Helper()
	leaves, _ := y.read("running")
	return leaves
}

// free fails while anybody has the lock, or the candidate has been modified.
func (y yuma) free() error {
	if printed := y.Yangcli("lock target=candidate", "unlock target=candidate"); strings.Count(printed, "RPC OK Reply") != 2 {
		return fmt.Errorf("yangcli cannot lock it: %s", printed)
	}
	return nil
}

// session has another user send operations, and keeps their session open.
func (y yuma) session(operations ...string) *rpc.Session {
	y.t.Helper()
	s, err := rpc.Dial(y.t.Context(), y.Endpoint)
	require.NoError(y.t, err)
	y.t.Cleanup(s.Close)
	for _, operation := range operations {
		require.NoError(y.t, s.Do(y.t.Context(), operation, operation))
	}
	return s
}

// discover returns what the command prints, and the lines in it for lockstep.yaml.
func (y yuma) discover(name, dir string) (printed, config string) {
	e := y.Endpoint
	args := []string{"discover", e.Address, "--name", name, "--models", dir, "--username", e.Username, "--ssh-key-file", e.SSH.KeyFile}
	refused := runWithoutServer(y.t, args...)
	require.Equal(y.t, 1, refused.Status)
	require.NoDirExists(y.t, dir)
	trust := regexp.MustCompile(`--ssh-fingerprint \S+`).FindString(refused.Stderr)
	require.Equal(y.t, "--ssh-fingerprint "+string(e.SSH.Fingerprint), trust, refused.Stderr)
	result := runWithoutServer(y.t, append(args, strings.Fields(trust)...)...)
	require.Zero(y.t, result.Status, "%s%s", result.Stdout, result.Stderr)
	printed, config, _ = strings.Cut(result.Stdout, "For lockstep.yaml:\n")
	return printed, config
}

// TestNetconfd takes the binary through a NETCONF device's whole life, on a server and with a client that are not ours.
func TestNetconfd(t *testing.T) {
	const (
		mtu, banner = eth0Path + "/config/mtu", "/system/config/login-banner"
		markup      = `<a b="c">&amp; ]]>]]> é`
	)
	stricter := testbed.DemoModel()
	stricter.Dir, stricter.Modules = stricter.Dir+":"+netconfModules(), append(stricter.Modules, "no-jumbo")
	a, b := yuma{netconfd.Start(t, testbed.DemoModel()), t}, yuma{netconfd.Start(t, stricter), t}
	a.edit(`<system xmlns="urn:lockstep:demo"><config><hostname>factory</hostname></config></system>`)
	bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("c")})
	c := bed.Devices["c"]

	printed, config := b.discover("b", filepath.Join(bed.Dir, "b's yang"))
	assert.Contains(t, config, "no-jumbo: [small]")
	assert.Regexp(t, `no-jumbo +2026-12-20 +downloaded`, printed)
	require.NoError(t, os.WriteFile(bed.ConfigFile(), []byte(config), 0o600))
	broken := tempFile(t, "jumbo.yaml", `changes: {b: {update: {"`+eth0Path+`/config": {name: eth0, mtu: 9216}}}}`)
	assert.Contains(t, runWithoutServer(t, "models", "check", "--config", bed.ConfigFile(), "-f", broken).Stderr, "cannot take such frames", "its deviation came along")

	// From here on b has a's model, so that only the device itself knows what it refuses.
	printed, config = a.discover("a", filepath.Join(bed.Dir, "yang"))
	assert.Contains(t, printed, "to candidate; validates first: yes; own timer: yes")
	assert.Contains(t, printed, "Read 1 leaf of its configuration.")
	config += fmt.Sprintf("  b: {%s}\n  c: {address: %q, insecure: true}\n", b.Settings(), c.Address())
	require.NoError(t, os.WriteFile(bed.ConfigFile(), []byte(config), 0o600))
	bed.Start()
	// ietf-system, which netconfd always has, has a /system too.
	set := func(path, value string, flags ...string) []string {
		return append([]string{"set", "*", strings.Replace(path, "/system", "/lockstep-demo:system", 1), value}, flags...)
	}
	everywhere := func(path, want string) {
		t.Helper()
		assert.Equal(t, []string{want, want, want}, []string{a.Leaves()[path], b.Leaves()[path], c.Leaf(path)})
	}

	assert.Contains(t, bed.MustRun(set(eth0Path+"/config", "{name: eth0, mtu: 1500}")...), "Transaction 1 applied on a, b, c.")
	everywhere(mtu, "1500")

	refusal := runRefused(t, bed, set(mtu, "9216", "--dry-run", "--on-device")...)
	assert.Regexp(t, "b refuses the change at validation: .*cannot take such frames", refusal)
	tried := bed.MustRun(set(mtu, "9000", "--dry-run", "--on-device", "--show-set")...)
	for _, want := range []string{"<mtu>9000</mtu>", "uint_val:9000", "Validated by the device: a, b.", "without applying: c."} {
		assert.Contains(t, tried, want)
	}
	commits := func() int { return strings.Count(a.Log()+b.Log(), "on target 'running'") + len(c.Journal()) }
	before := commits()
	assert.Regexp(t, "b refused the change at validation: .*cannot take such frames", runRefused(t, bed, set(mtu, "9216")...))
	everywhere(mtu, "1500")
	assert.Equal(t, before, commits(), "no device has run it, even for a moment")
	testbed.Eventually(t, func() error { return errors.Join(a.free(), b.free()) })

	// Somebody's lock on b keeps a prepared, and there the server is killed.
	holder := b.session(`<lock><target><candidate/></target></lock>`)
	bed.MustRun(set(banner, strconv.Quote(markup), "--wait", "committed")...)
	testbed.Eventually(t, func() error {
		if shown := bed.MustRun("show", "3"); !strings.Contains(shown, "the device's lock: session "+holder.ID+" (") || strings.Contains(shown, "answer") {
			return errors.New(shown)
		}
		return nil
	})
	require.ErrorContains(t, a.free(), "lock-denied")
	bed.Kill()
	testbed.Eventually(t, a.free)
	everywhere(banner, "")
	assert.Equal(t, before, commits())
	holder.Close()
	bed.Start()
	bed.MustRun("wait", "3")
	assert.Equal(t, []string{strconv.Quote(markup), strconv.Quote(markup)}, []string{a.Leaves()[banner], b.Leaves()[banner]})

	bed.MustRun("rollback", "3")
	everywhere(banner, "")

	// A confirmation outlasts a restart. Without one, the devices' own timers take the change back while the server is down.
	bed.MustRun(set(mtu, "2000", "--confirm-within", "1h")...)
	bed.Kill()
	bed.Start()
	bed.MustRun("confirm", "5")
	bed.MustRun(set(mtu, "3000", "--confirm-within", "2s")...)
	bed.Kill()
	testbed.Eventually(t, func() error { // netconfd looks at its timer only while nobody talks to it.
		if !strings.Contains(a.Log(), "on session 0") || !strings.Contains(b.Log(), "on session 0") {
			return errors.New("a timer has not fired")
		}
		return nil
	})
	assert.NotContains(t, []string{a.Leaves()[mtu], b.Leaves()[mtu]}, "3000")
	bed.Start()
	assert.Contains(t, runRefused(t, bed, "wait", "6", "--wait", "ended"), "not confirmed within 2s")
	everywhere(mtu, "2000")
	assert.Equal(t, `"factory"`, a.Leaves()["/system/config/hostname"])

	requireSampledCounter(t, gnmi.NewGNMIClient(bed.Conn()), "a", "/netconf-state/statistics/in-rpcs")
	bed.MustRun("drift")
	bed.MustRun("verify")
	require.NoError(t, errors.Join(a.free(), b.free()))
}

// requireSampledCounter reads a counter that each read of the device raises, with Get and then with Subscribe.
func requireSampledCounter(t *testing.T, client gnmi.GNMIClient, target change.Target, at string) {
	ctx, counter := patientContext(t), profileSuite{t: t, target: target}.path(at)
	got, err := client.Get(ctx, &gnmi.GetRequest{Path: []*gnmi.Path{counter}, Encoding: gnmi.Encoding_PROTO})
	require.NoError(t, err)
	last := got.Notification[0].Update[0].Val.GetUintVal()
	require.NotZero(t, last)
	stream, err := client.Subscribe(ctx)
	require.NoError(t, err)
	require.NoError(t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Encoding: gnmi.Encoding_PROTO, Subscription: []*gnmi.Subscription{{Path: counter, Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: uint64(100 * time.Millisecond)}},
	}}}))
	for first := last; last == first; { // netconfd keeps a value for a second or two.
		resp, err := stream.Recv()
		require.NoError(t, err)
		for _, u := range resp.GetUpdate().GetUpdate() {
			require.GreaterOrEqual(t, u.Val.GetUintVal(), last)
			last = u.Val.GetUintVal()
		}
	}
}

func (y yuma) Order(list string) (order []string) {
	_, entries := y.read("running")
	for _, entry := range entries {
		if predicate, ok := strings.CutPrefix(entry, list); ok {
			order = append(order, predicate)
		}
	}
	return order
}

// Alter sets the one leaf that the suite alters.
func (y yuma) Alter(path, value string) error {
	require.Equal(y.t, eth0Path+"/config/mtu", path)
	y.edit(`<interfaces xmlns="http://openconfig.net/yang/interfaces"><interface><name>eth0</name><config><mtu>` + value + `</mtu></config></interface></interfaces>`)
	return nil
}

func (y yuma) edit(content string) {
	y.session(`<edit-config><target><candidate/></target><config>`+content+`</config></edit-config>`, "<commit/>").Close()
}

func (y yuma) RestartEmpty() { y.Restart() }

func TestNetconfdPassesTheSuiteOfTheProfiles(t *testing.T) {
	model := testbed.OpenConfig(t)
	y := yuma{netconfd.Start(t, testbed.Model{Dir: model.Dir + ":" + netconfModules(), Modules: []string{"openconfig-interfaces", "iana-if-type", "small-system"}}), t}
	y.edit(`<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><read-default>deny</read-default></nacm>
		<system xmlns="http://openconfig.net/yang/system"><config><hostname>old</hostname></config></system>
		<interfaces xmlns="http://openconfig.net/yang/interfaces"><interface><name>eth0</name><config><name>eth0</name>
		<type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</type><mtu>1500</mtu></config></interface></interfaces>`)
	bed := testbed.Start(t, testbed.Options{Model: model, Config: "  yuma: {persistent: false, " + y.Settings() + "}"})
	profileSuite{
		t: t, ctx: patientContext(t), target: "yuma", device: y, foreign: "/nacm/read-default",
		client: dial(t, bed.Addresses().GNMI, starter.Config{}), gnmi: gnmi.NewGNMIClient(bed.Conn()),
	}.run()
	bed.MustRun("verify")
}
