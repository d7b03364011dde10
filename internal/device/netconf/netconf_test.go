package netconf_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/datatest"
	"github.com/lockstep-config/lockstep/internal/testkit/netconfd"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// rig is a connection to a device.
type rig struct {
	*testing.T
	*netconf.Conn
	endpoint profile.Endpoint
	model    *schema.Model
}

func connect(t *testing.T, e profile.Endpoint) rig {
	model := datatest.Model(t)
	conn, err := netconf.Dial(t.Context(), e, model)
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return rig{t, conn, e, model}
}

func simulated(t *testing.T, b simulator.Behaviour) (*simulator.Device, profile.Endpoint) {
	d, err := simulator.Start(simulator.Options{
		NETCONF: true, Behaviour: b, Username: "admin", Password: "sesame", Keys: map[string][]string{"route": {"to", "by"}, "rule": {"name"}, "term": {"id"}},
	})
	require.NoError(t, err)
	t.Cleanup(d.Close)
	return d, profile.Endpoint{Address: d.Address(), Protocol: profile.NETCONF, Username: "admin", Password: "sesame",
		SSH: profile.SSH{Fingerprint: profile.Fingerprint(ssh.FingerprintSHA256(d.HostKey()))}}
}

func realServer(t *testing.T, flags ...string) profile.Endpoint {
	return netconfd.Start(t, testbed.Model{Dir: datatest.Source().Dirs[0], Modules: datatest.Source().Modules}, flags...).Endpoint
}

func (r rig) held() []leaf.Leaf {
	r.Helper()
	reading, err := r.Read(r.Context())
	require.NoError(r, err)
	require.Empty(r, reading.Unread)
	return reading.Leaves
}

// to returns the way from what the device holds to a document.
func (r rig) to(document string) (leaf.Diff, device.Config) {
	wanted := datatest.Leaves(r, r.model, document)
	return leaf.Compare(r.held(), wanted), func(_ context.Context, under leaf.Path) ([]leaf.Leaf, error) {
		return slices.DeleteFunc(slices.Clone(wanted), func(l leaf.Leaf) bool { return !under.Contains(l.Path) }), nil
	}
}

func (r rig) apply(document string, timer device.Timer) error {
	diff, config := r.to(document)
	return r.Apply(r.Context(), diff, config, timer)
}

func (r rig) holds(document string) {
	r.Helper()
	require.Empty(r, leaf.Compare(datatest.Leaves(r, r.model, document), r.held()))
}

// somebody returns another user's session, and has it send these operations.
func (r rig) somebody(operations ...string) *rpc.Session {
	s, err := rpc.Dial(r.Context(), r.endpoint)
	require.NoError(r, err)
	r.Cleanup(s.Close)
	for _, operation := range operations {
		require.NoError(r, s.Do(r.Context(), operation, operation))
	}
	return s
}

func (r rig) busy(err error, why string) {
	r.Helper()
	busy, ok := errors.AsType[*device.Busy](err)
	require.True(r, ok, "%v", err)
	assert.Contains(r, busy.Why, why)
}

const (
	one, two      = `{"scalars":{"i8":1}}`, `{"scalars":{"i8":2}}`
	lockCandidate = `<lock><target><candidate/></target></lock>`
)

func edit(content string) string {
	return `<edit-config><target><candidate/></target><config><scalars xmlns="urn:lockstep:test-shapes">` + content + `</scalars></config></edit-config>`
}

// TestAnyChange takes each kind of device from one random configuration to the next. Each change is validated first,
// and then sent twice, as it is after an answer was lost.
func TestAnyChange(t *testing.T) {
	sim := func(b simulator.Behaviour) func(*testing.T) profile.Endpoint {
		return func(t *testing.T) profile.Endpoint { _, e := simulated(t, b); return e }
	}
	// The simulator knows no choice, and keeps only one prefix of a value. netconfd takes no identity in a union,
	// and wants every leafref to lead somewhere.
	standard := []string{"either", "same"}
	simple := []string{"through", "pointer"}
	for name, c := range map[string]struct {
		start   func(*testing.T) profile.Endpoint
		without []string
	}{
		"netconfd":             {func(t *testing.T) profile.Endpoint { return realServer(t) }, standard},
		"netconfd, to running": {func(t *testing.T) profile.Endpoint { return realServer(t, "--target=running") }, standard},
		"netconfd, base 1.0":   {func(t *testing.T) profile.Endpoint { return realServer(t, "--protocols=netconf1.0") }, standard},
		"generic":              {sim(simulator.Conforming), simple},
		"juniper":              {sim(simulator.Juniper), simple},
		"no candidate":         {sim(simulator.NoCandidate | simulator.OnlyBase11), simple},
	} {
		t.Run(name, func(t *testing.T) {
			r := connect(t, c.start(t))
			g := datatest.Generator{Rand: rand.New(rand.NewPCG(1, 0)), Texts: datatest.Markup(), Without: c.without}
			if strings.HasPrefix(name, "netconfd") { // It crashes on a key with a quote or a line end.
				g.Texts = []string{`"a"`, `"<b>&amp;</b>"`, `"]]>]]>"`, `"naïve 世界 🙂"`}
			}
			for range 25 {
				document, before := g.Document(r.model.Root()), r.held()
				diff, config := r.to(document)
				shown, err := r.Preview(t.Context(), diff, config)
				require.NoError(t, err)
				require.NoError(t, r.Validate(t.Context(), diff, config), shown.XML)
				require.Equal(t, before, r.held(), "validation changes nothing")
				for range 2 {
					require.NoError(t, r.Apply(t.Context(), diff, config, device.Timer{}), shown.XML)
					require.Empty(t, leaf.Compare(datatest.Leaves(t, r.model, document), r.held()), shown.XML)
				}
			}
		})
	}
}

func TestOthersAndTimers(t *testing.T) {
	_, sim := simulated(t, simulator.Conforming)
	for name, endpoint := range map[string]func(*testing.T) profile.Endpoint{
		"simulator": func(*testing.T) profile.Endpoint { return sim }, "netconfd": func(t *testing.T) profile.Endpoint { return realServer(t) },
	} {
		t.Run(name, func(t *testing.T) {
			r, ctx := connect(t, endpoint(t)), t.Context()
			other := r.somebody(lockCandidate)
			r.busy(r.apply(one, device.Timer{}), "session "+other.ID+" ("+r.endpoint.Username+" from 127.0.0.1) holds it")
			require.NoError(t, other.Do(ctx, "", `<unlock><target><candidate/></target></unlock>`))

			// Their edits are neither committed nor discarded, by a change, by a successor or by a confirmation.
			require.NoError(t, other.Do(ctx, "", edit("<text>theirs</text>")))
			r.busy(r.apply(one, device.Timer{}), "uncommitted edits")
			discarded, err := r.Succeed(ctx, "", func(edits leaf.Diff) (bool, error) {
				assert.Equal(t, leaf.Diff{{Path: "/scalars/text", New: `"theirs"`}}, edits)
				return false, nil
			})
			require.NoError(t, err)
			require.False(t, discarded)
			require.NoError(t, other.Do(ctx, "", "<commit/>"))
			r.holds(`{"scalars":{"text":"theirs"}}`)

			require.True(t, r.Timed())
			require.NoError(t, r.apply(one, device.Timer{ID: "a", Within: time.Hour}))
			r.Close()
			r = connect(t, r.endpoint)
			require.NoError(t, other.Do(ctx, "", edit("<text>again</text>")))
			r.busy(r.Confirm(ctx, "a"), "uncommitted edits")
			require.NoError(t, other.Do(ctx, "", "<discard-changes/>"))
			require.NoError(t, r.Confirm(ctx, "a"))
			assert.True(t, device.IsRefusal(r.Confirm(ctx, "a")))

			require.NoError(t, r.apply(two, device.Timer{ID: "b", Within: time.Hour}))
			r.holds(two)
			require.NoError(t, errors.Join(r.Cancel(ctx, "b"), r.Cancel(ctx, "b")))
			r.holds(one)

			// A master that hangs with the lock is ended by its successor, and by nobody else.
			name, err := r.Session(ctx)
			require.NoError(t, errors.Join(err, r.Lock(ctx)))
			next := connect(t, r.endpoint)
			_, err = next.Succeed(ctx, name+"0", nil)
			require.NoError(t, err)
			r.busy(next.Lock(ctx), "holds it")
			_, err = next.Succeed(ctx, name, nil)
			require.NoError(t, errors.Join(err, next.apply(two, device.Timer{})))
			<-r.Done()
		})
	}
}

func TestQuirks(t *testing.T) {
	t.Run("a refusal leaves no lock and no edit", func(t *testing.T) {
		d, e := simulated(t, simulator.KeepsCandidate|simulator.NestsErrors)
		r := connect(t, e)
		require.NoError(t, d.Inject(simulator.Fault{Kind: simulator.Refuse, Text: "not for sesame"}))
		diff, config := r.to(one)
		for _, attempt := range []func() error{func() error { return r.Validate(t.Context(), diff, config) }, func() error { return r.apply(one, device.Timer{}) }} {
			require.EqualError(t, attempt(), "FailedPrecondition: not for (hidden)")
			assert.False(t, d.Locked() || d.Modified())
		}
	})
	t.Run("a modified candidate can be locked", func(t *testing.T) {
		d, e := simulated(t, simulator.LocksModified|simulator.KeepsCandidate)
		e.Profile.NETCONF.CheckCandidate = true
		r := connect(t, e)
		r.somebody(edit("<text>theirs</text>"))
		r.busy(r.apply(one, device.Timer{}), "uncommitted edits")
		assert.True(t, d.Modified() && !d.Locked())
	})
	t.Run("an edit outside the model is never ours", func(t *testing.T) {
		d, e := simulated(t, simulator.Conforming)
		r := connect(t, e)
		r.somebody(edit("<vendor>theirs</vendor>"))
		discarded, err := r.Succeed(t.Context(), "", func(leaf.Diff) (bool, error) { return true, nil })
		require.NoError(t, err)
		assert.True(t, d.Modified() && !discarded)
	})
	t.Run("startup is saved once a change is there to stay", func(t *testing.T) {
		d, e := simulated(t, simulator.SeparateStartup)
		r := connect(t, e)
		require.NoError(t, errors.Join(r.apply(one, device.Timer{}), r.apply(two, device.Timer{ID: "a", Within: time.Hour})))
		assert.Equal(t, map[string]string{"/scalars/i8": "1"}, d.Startup())
		require.NoError(t, r.Confirm(t.Context(), "a"))
		assert.Equal(t, map[string]string{"/scalars/i8": "2"}, d.Startup())
	})
	t.Run("a preview has a form without secrets, also when the device is away", func(t *testing.T) {
		_, e := simulated(t, simulator.Conforming)
		r := connect(t, e)
		diff, config := r.to(`{"scalars":{"password":"hunter2","i8":1}}`)
		shown, err := netconf.Preview(t.Context(), e, r.model, diff, config)
		require.NoError(t, err)
		assert.Contains(t, shown.XML, "<password>hunter2</password>")
		assert.Equal(t, strings.Replace(shown.XML, "hunter2", "(secret)", 1), shown.MaskedXML)
	})
	t.Run("what is refused is unread", func(t *testing.T) {
		d, e := simulated(t, simulator.Conforming)
		r := connect(t, e)
		require.NoError(t, errors.Join(r.apply(one, device.Timer{}), d.Inject(simulator.Fault{Kind: simulator.FailGet, Path: "/shapes"})))
		reading, err := r.Read(t.Context())
		require.NoError(t, err)
		require.Len(t, reading.Unread, 1)
		assert.Equal(t, []leaf.Path{"/scalars/i8", "/shapes"}, []leaf.Path{reading.Leaves[0].Path, reading.Unread[0].Path})
		require.NoError(t, d.Inject(simulator.Fault{Kind: simulator.FailGet}))
		_, err = r.Read(t.Context())
		assert.True(t, device.IsRefusal(err), "%v", err)
	})
}

func TestLogin(t *testing.T) {
	_, good := simulated(t, simulator.Conforming)
	_, other := simulated(t, simulator.Conforming)
	dial := func(change func(*profile.Endpoint)) error {
		e := good
		change(&e)
		s, err := rpc.Dial(t.Context(), e)
		if err == nil {
			s.Close()
		}
		return err
	}
	assert.ErrorContains(t, dial(func(e *profile.Endpoint) { e.Password = "wrong" }), "rejects the credentials")
	assert.ErrorContains(t, dial(func(e *profile.Endpoint) { e.SSH = other.SSH }), string(good.SSH.Fingerprint)+", which is not ssh.fingerprint")
	assert.ErrorContains(t, dial(func(e *profile.Endpoint) { e.SSH = profile.SSH{} }), "host key is not known")
	assert.NoError(t, dial(func(e *profile.Endpoint) { e.SSH = profile.SSH{SkipVerify: true} }))

	file := filepath.Join(t.TempDir(), "known_hosts")
	known := func(text string) error {
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
		return dial(func(e *profile.Endpoint) { e.SSH = profile.SSH{KnownHosts: file} })
	}
	_, line, printed := strings.Cut(known("").Error(), "add this line to "+file+": ")
	require.True(t, printed)
	assert.NoError(t, known(line))
	assert.NoError(t, known("\ufeff"+line+"\r\n"))
	foreign := connect(t, other).somebody().HostKey.Line
	assert.ErrorContains(t, known(strings.Fields(line)[0]+foreign[strings.Index(foreign, " "):]), "not the one on line 1")
}
