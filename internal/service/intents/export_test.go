package intents_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
)

// awkward holds texts that YAML, paths or variables could take for something else.
var awkward = []string{
	"plain", "010", "no", "null", "~", "1e3", "1.10", "true", " lead", "trail ", "a: b", "a #b", "- x", "[x]", "{y}", "&a", "!env X", "<<", "a,b",
	"two\nlines\n", "\ttab", `back\slash`, `"q"`, "it's", "${target}", "$${x}", "$", "é→𝄞", "\u202e", "a]/b[c=d", "2026-12-20", strings.Repeat("long ", 40),
}

func randomConfiguration(random *rand.Rand) string {
	texts := func(most int) (all []string) {
		for _, n := range random.Perm(len(awkward))[:1+random.IntN(most)] {
			text, _ := json.Marshal(awkward[n]) // Strings always can be.
			all = append(all, string(text))
		}
		return all
	}
	var rules, ports []string
	for _, name := range texts(6) {
		rules = append(rules, fmt.Sprintf(`{"name":%s,"action":%s,"hits":"%d"}`, name, texts(1)[0], random.Uint64()))
	}
	for _, name := range texts(3) {
		ports = append(ports, fmt.Sprintf(`{"name":%s,"config":{"vlans":[%d,7]}}`, name, 8+random.IntN(9)))
	}
	return fmt.Sprintf(`{"system":{"banner":%s,"search":[%s]%s},"policy":{"rule":[%s]},"ports":{"port":[%s]}}`, texts(1)[0], strings.Join(texts(4), ","),
		[]string{"", `,"ssh":{}`, `,"password":"x"`}[random.IntN(3)], strings.Join(rules, ","), strings.Join(ports, ","))
}

func TestAnExportChangesNothingOnItsDeviceAndMakesABlankOneEqual(t *testing.T) {
	r, random := start(t, ""), rand.New(rand.NewPCG(16, 0))
	for round := range 60 {
		r.Apply(servicetest.Delete("*", "/"))
		configuration := randomConfiguration(random)
		at := r.Apply(servicetest.Set("leaf1", "/", configuration))
		intent := []string{"", "copy"}[round%2]
		exported, err := history.New(r.Core).Export(r.Admin, []change.Target{"leaf1"}, "", change.Index(round%3/2)*at, intent)
		require.NoError(t, err)
		require.Equal(t, strings.Contains(configuration, `"password"`), exported.Secrets)
		file, err := exported.YAML()
		require.NoError(t, err)

		previews, err := r.DryRun(r.Admin, parse(t, string(file)), transaction.Options{}, transaction.Asked{})
		require.NoError(t, err, string(file))
		for _, e := range previews[0].Diff {
			require.True(t, e.Path.Internal(), "%s changes in\n%s", e.Path, file)
		}
		r.do(strings.Replace(string(file), "leaf1:", "leaf2:", 1))
		original, copied := r.Devices["leaf1"], r.Devices["leaf2"]
		require.Equal(t, original.Leaves(), copied.Leaves(), string(file))
		require.NotEmpty(t, original.Order("/policy/rule"))
		require.Equal(t, original.Order("/policy/rule"), copied.Order("/policy/rule"), string(file))
		if intent != "" {
			r.do("release_intents: copy")
		}
	}
}
