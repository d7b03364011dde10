package tree

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

var (
	yangToken     = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'[^']*'|[{};]|[^\s{};"']+|\s+`)
	yangStatement = regexp.MustCompile(`[a-z-]+ (?:"[^"]*"|[^\s{};"]+)(?:;| \{[^{}]*\})`)
)

// damage makes one slip in a module. Most keep the braces paired, so that the file gets past the parser.
func damage(r *rand.Rand, text string) string {
	tokens, statements := yangToken.FindAllStringIndex(text, -1), yangStatement.FindAllStringIndex(text, -1)
	if len(statements) == 0 {
		return text
	}
	tokens = slices.DeleteFunc(tokens, func(at []int) bool { return strings.TrimSpace(text[at[0]:at[1]]) == "" })
	choose := func(among [][]int) (before, it, after string) {
		at := among[r.IntN(len(among))]
		return text[:at[0]], text[at[0]:at[1]], text[at[1]:]
	}
	before, statement, after := choose(statements)
	_, other, _ := choose(statements)
	keyword, rest, _ := strings.Cut(statement, " ")
	switch r.IntN(10) {
	case 0, 1:
		return before + after
	case 2, 3:
		return before + statement + other + after
	case 4:
		return before + statement + statement + after
	case 5:
		keyword, _, _ = strings.Cut(other, " ")
		return before + keyword + " " + rest + after
	case 6, 7:
		// Another statement of the same kind gives a name that is wrong here, or that closes a circle.
		same := slices.DeleteFunc(statements, func(at []int) bool { return !strings.HasPrefix(text[at[0]:], keyword+" ") })
		_, other, _ = choose(same)
		return before + other + after
	}
	before, token, after := choose(tokens)
	_, other, _ = choose(tokens)
	return before + []string{"", other, token[:len(token)/2], `""`}[r.IntN(4)] + after
}

func TestNoDamagedModuleStopsALoadOrSpoilsTheModel(t *testing.T) {
	names, err := filepath.Glob("testdata/models/*.yang")
	require.NoError(t, err)
	texts := map[string]string{}
	for _, name := range names {
		data, err := os.ReadFile(name)
		require.NoError(t, err)
		texts[name] = string(data)
	}
	saved := configuration(t, ownTree(t, load(t, ownSource())))
	const rounds = 300
	flawed := 0
	for seed := range uint64(rounds) {
		r, files := rand.New(rand.NewPCG(seed, 0)), modules("urn:", map[string]string{"sound": "leaf sound { type int8; }"})
		for _, name := range names {
			text := texts[name]
			for range r.IntN(5) {
				text = damage(r, text)
			}
			files[name] = &fstest.MapFile{Data: []byte(text)}
		}
		source := schema.Source{FS: files, Dialect: []schema.Dialect{schema.Standard, schema.SRLinux}[seed%2]}
		require.NoError(t, use(source, saved), "seed %d", seed)
		source.Strict = true
		if _, err := schema.Load(source); err != nil {
			flawed++
		}
	}
	require.Greater(t, flawed, rounds/2, "the damage must be real")
}

// use loads a model and puts it to every use. What the model makes of the configuration does not matter.
func use(source schema.Source, configuration []byte) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	model, err := schema.Load(source)
	if err != nil {
		return err
	}
	tree := New(model)
	tree.Absorb(nil, configuration, false)
	_ = tree.Validate()
	everything, err := model.Pattern(nil)
	if err != nil {
		return err
	}
	for _, m := range tree.Find(everything, View{Defaults: true}) {
		m.JSON(JSONIETF)
	}
	_ = tree.Check(leaf.Compare(tree.Leaves(leaf.Root), nil))
	tryValues(model.Root())
	plan, err := Compile(model, script(`update /sound 1`))
	if err == nil {
		_, err = tree.Try(plan)
	}
	return errors.Join(err, model.Root().Print(io.Discard, schema.PrintOptions{}))
}

func tryValues(s *schema.Node) {
	for _, text := range []string{`1`, `"a"`, `true`, `[null]`} {
		if v, err := s.Canonical([]byte(text)); err == nil {
			s.Typed(v)
			s.Equal(v, s.Default)
		}
	}
	for _, child := range s.Children() {
		tryValues(child)
	}
}
