package schema_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestAFlawCostsOnlyItsConstruct(t *testing.T) {
	// Each module has a node /a, which turns the JSON into the value, or refuses it if there is none.
	for _, test := range []struct{ body, json, want string }{
		{`leaf a { type gone; }`, `5`, `5`},
		{`leaf a { type gone; }`, `"5"`, `"5"`},
		{`leaf a { type int8 { range "1..300"; } }`, `0`, `0`},
		{`leaf a { type int8 { range "1..300"; } }`, `300`, ``},
		{`leaf a { type string { pattern "[0-9]{,3}"; length 1; } }`, `"x"`, `"x"`},
		{`leaf a { type string { pattern "[0-9]{,3}"; length 1; } }`, `"xx"`, ``},
		{`leaf a { type int8 { length 1; range 1; } }`, `2`, ``},
		{`leaf a { type identityref { base gone; } }`, `"x:y"`, `"x:y"`},
		{`leaf a { type int8; if-feature gone; }`, `1`, `1`},
		{`leaf a { type int8; } leaf a { type string; }`, `"1"`, `1`},
		{`leaf a { type int8; } augment /a { description "x"; }`, `1`, `1`},
		{`leaf a { type int8; } deviation /a { deviate add { presence x; } deviate replace { type string; } }`, `1`, `"1"`},
		{`leaf a { type leafref { path /b; } } leaf b { type int8; } deviation /b { deviate not-supported; }`, `"1"`, `1`},
		{`list a { leaf b { type int8; } }`, `[{"b": 1}]`, `[{"b":1}]`},
		{"leaf a { units s\n type int8; }", `"1"`, `1`},
		{`leaf a { description "a "quoted" word"; type int8; }`, `"1"`, `1`},
		{`leaf a { description "C:\dir"; type int8;; }`, `"1"`, `1`},
		{"leaf a { description \"caf\xe9\"; type int8; }", `"1"`, `1`},
	} {
		model := load(t, schema.Source{FS: folder(map[string]string{"m": test.body})})
		require.NotEmpty(t, model.Warnings(), test.body)
		got, _ := node(t, model, "/a").Canonical([]byte(test.json))
		assert.Equal(t, leaf.Value(test.want), got, test.body)
	}
}

func TestDefaultsAreMended(t *testing.T) {
	const identities = `identity kind; identity plain { base kind; } `
	for body, want := range map[string]leaf.Value{
		`leaf a { type uint8; default "5 "; }`:                                                                           `5`,
		`leaf a { type uint8; default 300; }`:                                                                            leaf.Absent,
		`leaf a { type identityref { base kind; } default other:plain; }`:                                                `"m:plain"`,
		`leaf a { type identityref { base kind; } default plain; } deviation /a { deviate delete { default m:plain; } }`: leaf.Absent,
	} {
		assert.Equal(t, want, node(t, load(t, schema.Source{FS: folder(map[string]string{"m": identities + body})}), "/a").Default, body)
	}
}

func TestAFolderLoadsAroundItsBrokenFiles(t *testing.T) {
	files := folder(map[string]string{
		"a":      `import gone { prefix g; } import b { prefix b; } leaf a { type g:word; must "/g:x"; g:hint; } uses g:more;`,
		"b":      `import gone { prefix g; } import a { prefix a; } augment /g:x { leaf y { type int8; } } leaf b { type int8; }`,
		"broken": `container c {`,
	})
	files["orphan.yang"] = &fstest.MapFile{Data: []byte(`submodule orphan { belongs-to nobody { prefix n; } }`)}
	files["z/b.yang"] = folder(map[string]string{"b": ""})["b.yang"]
	model := load(t, schema.Source{FS: files})
	assert.Equal(t, []schema.Module{{Name: "a"}, {Name: "b"}}, model.Modules())
	assert.Equal(t, map[schema.WarningKind][]string{
		"imports": {
			"a.yang:2: module gone is missing: no folder of the model has gone.yang; it is needed by a, b; its types accept any value, and its nodes are left out",
			"b.yang:2: b and a import each other",
		},
		"files": {
			`broken.yang:1: syntax error: this "{" is never closed; the file is left out`,
			"orphan.yang:1: submodule orphan is left out: it belongs to nobody, which is missing or does not include it",
			"z/b.yang:1: this file is left out: b.yang has the same revision of b",
		},
	}, model.WarningsByKind())

	load(t, schema.Source{FS: files, Modules: []string{"b*"}})
	_, err := schema.Load(schema.Source{FS: files, Modules: []string{"a", "broken"}})
	assert.ErrorContains(t, err, "module broken cannot be read: broken.yang:1: syntax error")
}

func TestGroupingsAndUnionsThatExplodeAreCutOff(t *testing.T) {
	body := `typedef t0 { type int8; } leaf a { type t60; }
		grouping g0 { leaf x { type int8; } } feature f; container big { if-feature "not f"; uses g60; }`
	for i := range 60 {
		body += fmt.Sprintf(`typedef t%d { type union { type t%d; type t%[2]d; } } grouping g%[1]d { container l { uses g%[2]d; } container r { uses g%[2]d; } }`, i+1, i)
	}
	warnings := strings.Join(load(t, schema.Source{FS: folder(map[string]string{"m": body})}).Warnings(), "\n")
	assert.Contains(t, warnings, "there are more than 4000000 nodes")
	assert.Contains(t, warnings, "this union has more than 10000 members")
}

func TestFilesAreReadAsPeopleSaveThem(t *testing.T) {
	text := "\ufeffmodule m {\r\n namespace m; prefix m;\r\n leaf a { type string; default \"é \r\n" + strings.Repeat(" ", 33) + "\\tb\" + 'c\\n'; } }"
	var wide []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, data := range map[string][]byte{"m.yang": wide, "M.YANG": []byte(text), "other.yang": wide} {
		model := load(t, schema.Source{FS: fstest.MapFS{name: {Data: data}}, Modules: []string{"m"}, Strict: true})
		assert.Equal(t, leaf.Value(`"é\n \tbc\\n"`), node(t, model, "/a").Default, name)
	}
}

// The built-in types must accept what the published modules accept, with the same canonical value.
func TestTheIETFTypesAreBuiltIn(t *testing.T) {
	samples := map[string][2][]string{
		"i:ip-address": {
			{"192.0.2.1", "192.0.2.1%eth0", "::", "::1", "1::", "2001:DB8::1", "fe80::1%eth0", "1:2:3:4:5:6:7:8", "1:2:3:4:5:6:7::", "::2:3:4:5:6:7:8", "::ffff:192.0.2.1", "::192.0.2.1", "1:2:3:4:5:6:192.0.2.1"},
			{"nonsense", "192.0.2.256", "192.0.2", "1::2::3", "1:2:3", ":::", "12345::", "1:2:3:4:5:6:7:8:9", ""},
		},
		"i:ip-address-no-zone": {{"192.0.2.1", "::1"}, {"192.0.2.1%a", "::1%a"}},
		"i:ip-prefix":          {{"0.0.0.0/0", "192.0.2.1/32", "::/0", "2001:DB8::1/128"}, {"192.0.2.1", "192.0.2.0/33", "::/129"}},
		"i:host":               {{"a", "a-b.example.", "::1"}, {"a b", "a..b"}},
		"i:dscp":               {{"63"}, {"64"}},
		"i:port-number":        {{"65535"}, {"65536"}},
		"y:mac-address":        {{"02:00:5E:00:53:01"}, {"02:00:5e:00:53"}},
		"y:uuid":               {{"F81D4FAE-7dec-11d0-a765-00a0c91e6bf6"}, {"f81d4fae"}},
		"y:date-and-time":      {{"2020-01-02T03:04:05.6+01:00"}, {"2020-01-02"}},
		"y:counter64":          {{"18446744073709551615"}, {"-1"}},
		"y:dotted-quad":        {{"0.0.0.1"}, {"0.0.1"}},
	}
	body := `import ietf-inet-types { prefix i; revision-date 2013-07-15; } import ietf-yang-types { prefix y; }`
	for name := range samples {
		body += fmt.Sprintf("leaf %s { type %s; }", name[2:], name)
	}
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, folder(map[string]string{"m": body})))
	builtIn := load(t, schema.Source{Dirs: []string{dir}, Strict: true})
	require.Empty(t, builtIn.Warnings())
	require.Equal(t, []schema.Module{{Name: "m"}}, builtIn.Modules())
	values := func(model *schema.Model) map[string]leaf.Value {
		found := map[string]leaf.Value{}
		for name, texts := range samples {
			for _, text := range slices.Concat(texts[0], texts[1]) {
				v, err := node(t, model, "/"+name[2:]).Key(text)
				assert.Equal(t, slices.Contains(texts[0], text), err == nil, "%s %q", name, text)
				found[name+" "+text] = v
			}
		}
		return found
	}
	ours := values(builtIn)
	t.Run("as published", func(t *testing.T) {
		assert.Equal(t, values(load(t, schema.Source{Dirs: []string{dir, sharedtest.OpenConfig(t)}, Modules: []string{"m"}})), ours)
	})
}
