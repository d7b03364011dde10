package gnmi_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	dev "github.com/lockstep-config/lockstep/internal/device"
	driver "github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

// limited runs a device that takes only so many operations in a Set, with a profile that says so.
func limited(t *testing.T, most int, b simulator.Behaviour, e profile.Endpoint) *rig {
	e.Profile.MaxOperations = uint32(most)
	return newRig(t, router(t), simulator.Options{Behaviour: b, MaxOperations: most, Keys: map[string][]string{"route": {"prefix", "next-hop"}}}, e)
}

// verbs returns the operations that would bring the device to a document, without their values.
func (r *rig) verbs(document string) (lines []string) {
	diff, config := r.diffTo(document)
	req, err := r.Preview(r.t.Context(), diff, config)
	require.NoError(r.t, err)
	for _, line := range describe(r.t.(*testing.T), req.Set) {
		lines = append(lines, strings.Join(strings.Fields(line)[:2], " "))
	}
	return lines
}

func TestManyWritesMergeAtTheirAncestor(t *testing.T) {
	r := limited(t, 20, simulator.Several, profile.Endpoint{})
	r.become(manyInterfaces(24, "a"))
	r.alter(eth0+"/config/"+foreign, "7")
	require.Equal(t, []string{"update /interfaces"}, r.verbs(manyInterfaces(24, "b")))
	r.become(manyInterfaces(24, "b"))
	require.Equal(t, "7", r.device.Leaf(eth0+"/config/"+foreign))
	require.Len(t, r.verbs(manyInterfaces(44, "b")), 20, "what fits is left as it is")

	r = limited(t, 2, simulator.Several, profile.Endpoint{})
	steps := func(cost int) string {
		return fmt.Sprintf(`{"system":{"step":[{"name":"z","cost":%d},{"name":"m"},{"name":"b","cost":%[1]d},{"name":"a","cost":%[1]d}]}}`, cost)
	}
	r.become(steps(1))
	r.become(steps(2))

	r = limited(t, 2, 0, profile.Endpoint{})
	require.Equal(t, []string{"update /system/config", "update /system/ssh"}, r.verbs(`{"system":{"config":{"hostname":"a","serial":"1"},"ssh":{}}}`),
		"the ancestor is as deep as it can be")
}

func TestManyDeletesCarryAlongWhatIsNotManaged(t *testing.T) {
	for name, want := range map[string][]string{
		profile.Generic: {"replace /interfaces"},
		"cisco-nxos":    {"delete /interfaces", "update /interfaces"},
	} {
		b, err := simulator.ParseBehaviour(name)
		require.NoError(t, err)
		r := limited(t, 20, b, named(t, name))
		r.become(manyInterfaces(30, "a"))
		const ignored = "/interfaces/interface[name=ignored]"
		kept := map[string]string{
			eth0 + "/config/vendor-knob": "7", eth0 + "/units/vendor-box/size": "[1,2]", "/interfaces/vendor-mode": `"x"`,
			eth0 + "/config/enabled": "false", ignored + "/name": `"ignored"`, ignored + "/config/name": `"ignored"`,
		}
		for p, value := range kept {
			r.alter(p, value)
		}
		r.alter("/interfaces/interface[name=eth29]/config/vendor-knob", "8")
		require.Equal(t, want, r.verbs(manyInterfaces(1, "b")))
		diff, _ := r.diffTo(manyInterfaces(1, "b"))
		require.NoError(t, r.apply(diff))
		managed, _ := r.sides()
		require.Len(t, r.device.Leaves(), len(managed)+len(kept))
		require.Subset(t, r.device.Leaves(), kept)
		require.Equal(t, `"b"`, r.device.Leaf(eth0+"/config/description"))
	}
}

func TestARewriteKeepsSecretsAsTheyWereSet(t *testing.T) {
	const password = "/system/config/password"
	r := limited(t, 1, simulator.Several, profile.Endpoint{})
	r.become(system(`"password":"p","hostname":"a","serial":"1"`))
	r.become(system(`"password":"p"`))
	require.Equal(t, `"p"`, r.device.Leaf(password))

	r.become(system(`"hostname":"a","serial":"1"`))
	r.alter(password, `"theirs"`)
	diff, _ := r.diffTo("{}")
	require.Contains(t, refusal(t, r.apply(diff)).Text, password+" is a secret that Lockstep does not have")
}

func TestWhatCannotFitIsRefusedAndNothingIsSent(t *testing.T) {
	for reason, c := range map[string]struct {
		endpoint profile.Endpoint
		prepare  func(*rig)
	}{
		"refuses to report it": {prepare: func(r *rig) { require.NoError(t, r.device.Inject(simulator.Fault{Kind: simulator.FailGet})) }},
		"cannot be read":       {prepare: func(r *rig) { r.alter(eth0+"/config/enabled", `{"a":1}`) }},
		"reports nothing":      {prepare: func(r *rig) { r.alter("/interfaces", "") }},
		"would be lost":        {named(t, "reference"), func(r *rig) { r.alter(eth0+"/vendor", "1") }},
		"one for each leaf":    {profile.Endpoint{Encoding: profile.Proto}, func(*rig) {}},
	} {
		r := limited(t, 2, 0, c.endpoint)
		r.alter("/", manyInterfaces(4, "a"))
		r.applied = parse(t, r.model, manyInterfaces(4, "a"))
		c.prepare(r)
		before := len(r.device.Journal())
		diff, _ := r.diffTo(manyInterfaces(1, "a"))
		require.Regexp(t, "at most 2 operations .*"+reason, refusal(t, r.apply(diff)).Text)
		require.Len(t, r.device.Journal(), before)
	}
	diff := leaf.Diff{{Path: hostname, Old: `"a"`}, {Path: eth0 + "/config/mtu", Old: "1"}}
	_, err := driver.Preview(t.Context(), profile.Endpoint{Profile: profile.Profile{MaxOperations: 1}}, router(t), diff, nil)
	require.Contains(t, refusal(t, err).Text, "it takes at least 2")
}

func TestRandomChangesFitAnyLimit(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for name, most := range map[string]int{profile.Generic: 5, "reference": 4, "cisco-nxos": 9, "nokia-sros": 7} {
		b, err := simulator.ParseBehaviour(name)
		require.NoError(t, err)
		r := limited(t, most, b|simulator.Several, named(t, name))
		require.NoError(t, r.Claim(t.Context(), dev.Election{Low: 1}))
		for range 60 {
			r.become(randomRouter(rng))
		}
	}
}
