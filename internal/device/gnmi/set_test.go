package gnmi_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func describe(t *testing.T, req *gnmi.SetRequest) (lines []string) {
	line := func(verb string, at *gnmi.Path, value *gnmi.TypedValue) {
		p, err := path.FromProto(req.Prefix, at)
		require.NoError(t, err)
		text, _ := schema.JSONValue(value) // a delete has none
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s %s %s", verb, p, text)))
	}
	for _, p := range req.Delete {
		line("delete", p, nil)
	}
	for _, u := range req.Replace {
		line("replace", u.Path, u.Val)
	}
	for _, u := range req.Update {
		line("update", u.Path, u.Val)
	}
	return lines
}

func TestASetCarriesOnlyWhatChanges(t *testing.T) {
	rules := func(names string) string {
		return `{"policies":{"policy":[{"name":"p","rules":{"rule":[{"name":"` + strings.Join(strings.Split(names, ""), `"},{"name":"`) + `"}]}}]}}`
	}
	const list = "/policies/policy[name=p]/rules"
	for name, c := range map[string]struct {
		encoding profile.Encoding
		from, to string
		want     []string
		asks     []leaf.Path
	}{
		"nothing":     {from: port(`,"mtu":1`), to: port(`,"mtu":1`)},
		"one leaf":    {from: port(`,"mtu":1,"enabled":false`), to: port(`,"mtu":2,"enabled":false`), want: []string{"update " + eth0 + "/config/mtu 2"}},
		"a leaf-list": {from: "{}", to: `{"system":{"config":{"tags":["a"]}}}`, want: []string{`replace /system/config/tags ["a"]`}},
		"an entry":    {from: port(`,"mtu":1`), to: "{}", want: []string{"delete " + eth0}},
		"a new entry": {from: "{}", to: port(`,"mtu":1`), want: []string{"update " + eth0 + ` {"name":"eth0","config":{"name":"eth0","mtu":1}}`}},
		"typed leaves": {encoding: profile.Proto, from: "{}", to: port(`,"mtu":1`),
			want: []string{"update " + eth0 + `/config/name "eth0"`, "update " + eth0 + "/config/mtu 1"}},
		"out of an ordered list": {from: rules("cba"), to: rules("ca"), want: []string{"delete " + list + "/rule[name=b]"}},
		"onto an ordered list": {from: rules("b"), to: rules("ba"), asks: []leaf.Path{list + "/rule"},
			want: []string{"update " + list + ` {"rule":[{"name":"b"},{"name":"a"}]}`}},
		"a new order": {from: rules("ab"), to: rules("ba"), asks: []leaf.Path{list + "/rule"},
			want: []string{"replace " + list + ` {"rule":[{"name":"b"},{"name":"a"}]}`}},
	} {
		t.Run(name, func(t *testing.T) {
			model := router(t)
			to := parse(t, model, c.to)
			var asks []leaf.Path
			config := func(ctx context.Context, under leaf.Path) ([]leaf.Leaf, error) {
				asks = append(asks, under)
				return configOf(to)(ctx, under)
			}
			req, err := driver.Preview(t.Context(), profile.Endpoint{Encoding: c.encoding}, model, leaf.Compare(parse(t, model, c.from), to), config)
			require.NoError(t, err)
			lines := describe(t, req.Set)
			for i := range lines {
				lines[i] = strings.ReplaceAll(lines[i], "test-router:", "")
			}
			require.Equal(t, c.want, lines)
			require.Equal(t, c.asks, asks)
		})
	}
}

func refusal(t *testing.T, err error) dev.Refusal {
	t.Helper()
	r, ok := errors.AsType[*dev.Refusal](err)
	require.True(t, ok, "not a refusal: %v", err)
	return *r
}

func requireTransient(t *testing.T, err error, text string) {
	t.Helper()
	require.ErrorContains(t, err, text)
	require.NotErrorAs(t, err, new(*dev.Refusal))
}

func rename(to string) leaf.Diff { return leaf.Diff{{Path: hostname, New: leaf.Value(`"` + to + `"`)}} }

func TestWhatCannotBeSentIsRefusedNotRetried(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	require.Equal(t, codes.FailedPrecondition, refusal(t, r.apply(leaf.Diff{{Path: "/gone", New: "1"}})).Code)
	require.Contains(t, refusal(t, r.apply(leaf.Diff{{Path: "/policies/policy[name=*]/name", Old: `"*"`}})).Text, "wildcard")
	require.Empty(t, r.device.Journal())
}

func TestRefusalsAndTransientErrors(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 1}))
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Code: code, Text: "quoted value"}))
		switch err := r.apply(rename("a")); code {
		case codes.Canceled, codes.DeadlineExceeded, codes.Unavailable, codes.Unauthenticated:
			requireTransient(t, err, "Set: ")
			require.NotContains(t, err.Error(), "quoted value")
		default:
			require.Equal(t, dev.Refusal{Code: code, Text: "quoted value"}, refusal(t, err))
		}
	}
}

func TestAHangingSetTimesOut(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{Timeout: time.Second})
	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.Hang}))
	requireTransient(t, r.apply(rename("a")), "no answer within 1s")
}

func TestANewTermFencesTheOldMaster(t *testing.T) {
	r := routerRig(t, 0, profile.Endpoint{})
	require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 7}))
	require.NoError(t, r.apply(rename("a")))
	require.Equal(t, uint64(7), r.device.Journal()[1].ElectionID)
	require.NoError(t, r.dial().Claim(t.Context(), dev.Election{Low: 8}))
	require.ErrorIs(t, r.apply(rename("b")), dev.ErrSuperseded)
	require.ErrorIs(t, r.Claim(t.Context(), dev.Election{Low: 7}), dev.ErrSuperseded)
	require.Equal(t, `"a"`, r.device.Leaf(hostname))
}

func TestClaimToleratesDevicesWithoutArbitration(t *testing.T) {
	for name, c := range map[string]struct {
		device  simulator.Behaviour
		profile profile.Profile
		id      uint64
	}{
		"ignores it":         {device: simulator.IgnoresExtensions, id: 3},
		"rejects it":         {device: simulator.RejectsExtensions},
		"takes no empty Set": {device: simulator.RejectsEmptySet, id: 3},
		"rejects both":       {device: simulator.RejectsExtensions | simulator.RejectsEmptySet},
		"switched off":       {profile: profile.Profile{NoArbitration: true}},
	} {
		t.Run(name, func(t *testing.T) {
			r := routerRig(t, c.device, profile.Endpoint{Profile: c.profile})
			require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 3}))
			require.NoError(t, r.apply(rename("a")))
			journal := r.device.Journal()
			require.Equal(t, c.id, journal[len(journal)-1].ElectionID)
		})
	}
}

func TestTheDevicesOwnTimer(t *testing.T) {
	r, ctx := routerRig(t, 0, profile.Endpoint{}), t.Context()
	timer := dev.Timer{ID: "one", Within: time.Hour}
	require.NoError(t, r.Cancel(ctx, "one"))
	require.Equal(t, codes.FailedPrecondition, refusal(t, r.Confirm(ctx, "one")).Code)

	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.ApplyThenFail, Count: 1, Code: codes.Unavailable}))
	requireTransient(t, r.Apply(ctx, rename("a"), nil, timer), "Unavailable")
	require.NoError(t, r.Claim(ctx, dev.Election{Low: 2}), "a pending commit does not keep a new master out")
	require.NoError(t, r.Apply(ctx, rename("a"), nil, timer), "the retry finds its own commit pending")
	require.Equal(t, codes.FailedPrecondition, refusal(t, r.Apply(ctx, rename("b"), nil, dev.Timer{ID: "two", Within: time.Hour})).Code)
	require.NoError(t, r.Confirm(ctx, "one"))

	require.NoError(t, r.Apply(ctx, rename("b"), nil, timer))
	require.NoError(t, r.Cancel(ctx, "one"))
	require.Equal(t, `"a"`, r.device.Leaf(hostname))

	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.CutOff, Path: hostname}))
	requireTransient(t, r.Apply(ctx, rename("c"), nil, dev.Timer{ID: "three", Within: 20 * time.Millisecond}), "connection lost")
	require.Eventually(t, func() bool { return r.device.Pending() == "" }, patience, time.Millisecond)
	require.Equal(t, `"a"`, r.device.Leaf(hostname))
	r.dial()
}

func TestARefusalIsNotTakenForAPendingCommit(t *testing.T) {
	r := routerRig(t, simulator.IgnoresExtensions, profile.Endpoint{})
	require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.Refuse, Code: codes.FailedPrecondition}))
	refusal(t, r.Apply(t.Context(), rename("a"), nil, dev.Timer{ID: "one", Within: time.Hour}))
}

func manyInterfaces(n int, description string) string {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"eth%d","config":{"name":"eth%[1]d","mtu":1500,"description":%q}}`, i, description)
	}
	return `{"interfaces":{"interface":[` + strings.Join(entries, ",") + "]}}"
}

func BenchmarkPreview(b *testing.B) {
	for _, leaves := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(leaves), func(b *testing.B) {
			model := router(b)
			diff := leaf.Compare(nil, parse(b, model, manyInterfaces(leaves/4, "")))
			for b.Loop() {
				_, err := driver.Preview(b.Context(), profile.Endpoint{}, model, diff, nil)
				require.NoError(b, err)
			}
		})
	}
}
