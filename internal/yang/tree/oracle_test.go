package tree

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// verdict is what yanglint says of one configuration.
type verdict struct {
	valid   bool
	message string
	printed []byte // the configuration as yanglint prints it, if it is valid
}

// yanglint judges configurations in one process, because loading the modules takes longer than judging.
func yanglint(t *testing.T, source schema.Source, configurations [][]byte) []verdict {
	dir := t.TempDir()
	models, err := filepath.Abs(source.Dirs[0])
	require.NoError(t, err)
	var commands strings.Builder
	fmt.Fprintf(&commands, "searchpath %s\nload -i -i", models)
	for module, features := range source.Features {
		fmt.Fprintf(&commands, " -F %s:%s", module, strings.Join(features, ","))
	}
	fmt.Fprintln(&commands, "", strings.Join(source.Modules, " "))
	const separator = "next-configuration" // Not a command, so yanglint repeats it among its errors.
	for i, data := range configurations {
		require.NoError(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(i, ".json")), data, 0o600))
		fmt.Fprintf(&commands, "%s\ndata -t config -f json -o %d.out %[2]d.json\n", separator, i)
	}
	var errs bytes.Buffer
	cmd := exec.CommandContext(t.Context(), sharedtest.Program(t, "yanglint"))
	cmd.Dir, cmd.Stdin, cmd.Stderr = dir, strings.NewReader(commands.String()), &errs
	require.NoError(t, cmd.Run(), errs.String())

	messages := strings.Split(errs.String(), separator)
	require.Equal(t, len(configurations)+1, len(messages))
	require.NotContains(t, messages[0], "libyang[0]", "yanglint must load the modules")
	verdicts := make([]verdict, len(configurations))
	for i, message := range messages[1:] {
		printed, err := os.ReadFile(filepath.Join(dir, fmt.Sprint(i, ".out")))
		require.NoError(t, err)
		verdicts[i] = verdict{!strings.Contains(message, "Failed to parse"), message, printed}
	}
	return verdicts
}

func TestVerdictsAgreeWithYanglint(t *testing.T) {
	for _, test := range []struct {
		corpus
		count int
	}{{ownCorpus, 5000}, {openConfigCorpus, 500}} {
		t.Run(test.name, func(t *testing.T) {
			sharedtest.Program(t, "yanglint")
			source := test.source(t)
			source.Strict = true
			g := newGenerator(t, 2, test.start(t, load(t, source)), source)
			configurations := test.configurations(t, g, test.count)
			valid, explained, broken := 0, map[string]int{}, map[string]bool{}
			for i, theirs := range yanglint(t, source, configurations) {
				ours, err := fromJSON(g.tree.model, configurations[i])
				if ours != nil && err != nil {
					v := ours.newValidator()
					v.subtree(ours.root)
					for _, s := range v.broken {
						broken[statementOf(s.rule)] = true
					}
				}
				if theirs.valid != (err == nil) {
					why := explain(configurations[i], theirs, err)
					assert.NotEmpty(t, why, "Lockstep: %v\nyanglint: %s\n%s", err, theirs.message, configurations[i])
					explained[why]++
				} else if theirs.valid {
					valid++
					// What yanglint prints is its reading of our JSON, and must read back as the same leaves.
					back, err := fromJSON(g.tree.model, theirs.printed)
					require.NoError(t, err, "%s", theirs.printed)
					require.Empty(t, leaf.Compare(ours.Leaves(leaf.Root), back.Leaves(leaf.Root)))
				}
			}
			t.Logf("%d configurations, %d valid for both; disagreements: %v", test.count, valid, explained)
			require.InDelta(t, 0.5, float64(valid)/float64(test.count), 0.25, "both verdicts must be common")
			if test.name == ownCorpus.name {
				requireEveryRuleBroken(t, g.tree.model.Root(), broken)
			}
		})
	}
}

// explain returns the rule by which yanglint 2.1.30 is wrong in a disagreement, or nothing.
func explain(configuration []byte, theirs verdict, ours error) string {
	only := func(problem string) bool {
		return ours != nil && strings.HasPrefix(ours.Error(), problem) && !strings.Contains(ours.Error(), "\n")
	}
	switch {
	case only(`/net/backup/port: it refers to "a"`) && !bytes.Contains(configuration, []byte(`"port":"a"`)):
		return "RFC 7950 7.6.1: a default in use counts as a leaf that is present, so its leafref must resolve"
	case only("/types/safe-medium: ") && !bytes.Contains(configuration, []byte(`"safe-medium":"test-types:coax"`)):
		return "RFC 7950 9.10.2: an identity must be derived from all bases, not from one"
	case strings.Contains(theirs.message, `"/test-rules:checks/code"`) && bytes.Contains(configuration, []byte(`"code":"éß"`)):
		return "XPath 1.0 4.2: string-length() counts characters, not bytes"
	}
	return ""
}

// statementOf names a rule. The when of a uses or a choice is one statement, but a rule for each of its nodes.
func statementOf(rule *schema.Rule) string {
	if rule.Condition != nil {
		return fmt.Sprint(rule.Node, rule.Condition)
	}
	return fmt.Sprint(rule.Node, rule.Kind, rule.Child)
}

// requireEveryRuleBroken keeps the corpus honest: a rule that no configuration breaks is not compared.
func requireEveryRuleBroken(t *testing.T, s *schema.Node, broken map[string]bool) {
	for _, rule := range s.Rules {
		// JSON that breaks these is refused as it is read.
		unreadable := rule.Kind == schema.ChoiceRule && !rule.Choice.Mandatory
		assert.True(t, broken[statementOf(rule)] || unreadable, "no configuration breaks %s", statementOf(rule))
	}
	for _, child := range s.Children() {
		requireEveryRuleBroken(t, child, broken)
	}
}

// configurations returns distinct ones: each a random change away from a valid one, or a valid one with its JSON damaged.
func (c corpus) configurations(t *testing.T, g *generator, count int) (out [][]byte) {
	seen := map[string]bool{}
	for i := 0; len(out) < count; i++ {
		if i%100 == 0 {
			c.restart(t, g)
		}
		var data []byte
		if g.chance(35) {
			data = g.damage(t)
		} else {
			plan, _ := g.plan()
			diff, err := g.tree.Apply(plan)
			require.NoError(t, err)
			if data = configuration(t, g.tree); g.tree.Validate() != nil {
				g.tree.Patch(diff.Invert())
			}
		}
		if !seen[string(data)] {
			seen[string(data)], out = true, append(out, data)
		}
	}
	return out
}

// object is a JSON object in a configuration, with its node.
type object struct {
	schema  *schema.Node
	members map[string]any
}

func memberName(s *schema.Node) string {
	if s.Module != s.Parent.Module {
		return s.Module + ":" + s.Name
	}
	return s.Name
}

func objects(s *schema.Node, v any) (out []object) {
	switch v := v.(type) {
	case map[string]any:
		out = []object{{s, v}}
		for _, name := range slices.Sorted(maps.Keys(v)) {
			if child := s.Child(name); !child.HasValue() {
				out = append(out, objects(child, v[name])...)
			}
		}
	case []any:
		for _, entry := range v {
			out = append(out, objects(s, entry)...)
		}
	}
	return out
}

// damage returns the tree's JSON with one member set without regard to types, keys, cases or config false.
func (g *generator) damage(t *testing.T) []byte {
	var root map[string]any
	decoder := json.NewDecoder(bytes.NewReader(configuration(t, g.tree)))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&root))
	o := pick(g, objects(g.tree.model.Root(), root))
	if types := g.tree.model.Root().Child("types"); types != nil && g.chance(60) {
		o = object{types, map[string]any{}}
		root[memberName(types)] = o.members
	}
	s := pick(g, o.schema.Children())
	name := memberName(s)
	switch old, isArray := o.members[name].([]any); {
	case g.chance(4):
		// A feature and a deviation remove the first two.
		o.members[pick(g, []string{"crawl", "debug", "unheard-of"})] = true
	case s.IsKey() && g.chance(50):
		delete(o.members, name)
	case isArray && s.Kind != schema.Leaf && g.chance(50):
		o.members[name] = append(old, old[0])
	case s.Kind == schema.Leaf:
		o.members[name] = g.raw(s)
	case s.Kind == schema.LeafList:
		o.members[name] = []json.RawMessage{g.raw(s), g.raw(s)}
	case s.Kind == schema.List:
		o.members[name] = []any{map[string]any{}}
	case s.Presence:
		o.members[name] = map[string]any{}
	}
	data, err := json.Marshal(root)
	require.NoError(t, err)
	return data
}

// raw returns a value that may not fit. If it is one that Lockstep converts on purpose, as "1" for a number, it is
// given in the kind of JSON that RFC 7951 asks for.
func (g *generator) raw(s *schema.Node) json.RawMessage {
	var raw leaf.Value
	for range 1 + g.IntN(40) {
		raw = g.pool[g.IntN(min(len(g.pool), 150))]
		if v, ok := scalar(s, raw); ok && rawjson.Value(v).Kind() != rawjson.Value(raw).Kind() {
			return json.RawMessage(v)
		} else if ok {
			break
		}
	}
	return json.RawMessage(raw)
}
