package schema_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestAFlawIsAWarningWithFileAndLineAndAnErrorIfStrict(t *testing.T) {
	for body, want := range map[string]string{
		`leaf a { type string }`:                `syntax error`,
		`laef a { type string; }`:               `"laef" is not a YANG statement (did you mean "leaf"?)`,
		`leaf a { type string; config maybe; }`: `config takes one of true, false`,
		`import gone { prefix g; }`:             `module gone is missing`,
		`include gone;`:                         `submodule gone is missing`,
		`leaf a;`:                               `leaf a lacks its type`,
		`typedef word { type string; } leaf a { type wrod; }`:           `module m has no typedef "wrod" (did you mean "word"?)`,
		`leaf a { type x:word; }`:                                       `the prefix "x" is not imported`,
		`typedef a { type b; } typedef b { type a; } leaf c {type a;}`:  `depends on itself`,
		`grouping g { container c { uses g; } } uses g;`:                `grouping g depends on itself`,
		`identity a { base a; }`:                                        `identity a depends on itself`,
		`feature f { if-feature f; } leaf a {if-feature f; type int8;}`: `feature f depends on itself`,
		`feature f; leaf a { if-feature "f and"; type int8; }`:          `malformed if-feature`,
		`leaf a { type leafref { path "../a"; } }`:                      `leads back to itself`,
		`leaf a { type leafref { path "../b"; } }`:                      `/ has no node m:b`,
		`leaf a { type leafref { path "../../b"; } }`:                   `climbs above the root`,
		`leaf a { type int8 { range "1..300"; } }`:                      `range "1..300" goes beyond -128..127`,
		`leaf a { type int8 { length 1; } }`:                            `length does not apply to type int8`,
		`leaf a { type int8; range 1; }`:                                `range does not apply to leaf a`,
		`container c { mandatory true; }`:                               `mandatory does not apply to container c`,
		`leaf a { type decimal64; }`:                                    `needs a fraction-digits statement`,
		`leaf a { type string { pattern "[a"; } }`:                      `malformed pattern`,
		`leaf a { type int8; default 300; }`:                            `the default of a: "300" is outside -128..127`,
		`leaf a { type int8; must "count(1)"; }`:                        `count() needs a node-set`,
		`leaf a { type int8; when "x:b"; }`:                             `the prefix "x" is not known`,
		`leaf a { type int8; } leaf a { type int8; }`:                   `two nodes called a`,
		`list l { leaf a { type int8; } }`:                              `it needs a key`,
		`list l { key b; leaf a { type int8; } }`:                       `no leaf "b" to be its key`,
		`list l { key a; unique b; leaf a { type int8; } }`:             `there is no node "b"`,
		`choice c { default b; leaf a { type int8; } }`:                 `choice c has no case "b"`,
		`augment /gone { leaf a { type int8; } }`:                       `there is no node "gone"`,
		`container c; deviation /c { deviate delete { must "a"; } }`:    `c has no must "a" to delete`,

		`leaf a { type int8; type string; }`:                             `leaf a has more than one type`,
		`leaf a { type int8 { must "1"; } }`:                             `must does not apply to type int8`,
		`typedef t { type int8; range 1; }`:                              `range does not apply to typedef t`,
		`grouping g; uses g { config false; }`:                           `config does not apply to uses g`,
		`container c { augment /c; }`:                                    `augment does not apply to container c`,
		`grouping g { container c; } uses g { refine c { default 1; } }`: `default does not apply to container c`,
		`leaf "a/b" { type int8; }`:                                      `malformed leaf "a/b"`,
		`revision 2020;`:                                                 `malformed revision`,
		`x:hint;`:                                                        `the prefix "x" is not imported`,
		`grouping g; grouping g;`:                                        `grouping g is already defined`,
		`grouping g { leaf a { type gone; } }`:                           `no typedef "gone"`,
		`rpc r { input { uses gone; } }`:                                 `no grouping "gone"`,
		`leaf a { type int8; mandatory true; default 1; }`:               `cannot have a default`,
		`leaf-list a { type int8; max-elements 0; }`:                     `is not a count`,
		`leaf-list a { type int8; min-elements 2; max-elements 1; }`:     `is more than max-elements 1`,
		`leaf a { type enumeration { enum a; enum b { value 0; } } }`:    `enum b has the same number as a`,
		`leaf a { type bits { bit a { position -1; } } }`:                `is not an integer in 0..4294967295`,
		`leaf a { type int8 { range "5 | 1"; } }`:                        `malformed range`,
		`list l { key a; leaf a { type int8; config false; } }`:          `the key a of list l`,

		`typedef t { type int8 { range "1 | 3"; } } leaf a { type t { range 1..3; } }`: `goes beyond 1 | 3`,
		`typedef t { type union { type int8; } } leaf a { type t { type string; } }`:   `cannot have its own type`,
	} {
		source := schema.Source{FS: folder(map[string]string{"m": body + ` leaf sound { type int8; }`})}
		lenient := load(t, source)
		assert.Contains(t, strings.Join(lenient.Warnings(), "\n"), want, body)
		assert.Contains(t, lenient.Warnings()[0], "m.yang:2:", body)
		assert.NotNil(t, lenient.Root().Child("sound"), body)

		source.Strict = true
		_, err := schema.Load(source)
		assert.ErrorContains(t, err, "m.yang:2:", body)
		assert.ErrorContains(t, err, want, body)
		assert.True(t, failure.Invalid.Is(err), body)
	}
}

func TestBadSources(t *testing.T) {
	files := folder(map[string]string{"ports": "feature fast;"})
	for want, source := range map[string]schema.Source{
		`no folder of the model has prots.yang (did you mean "ports"?)`: {FS: files, Modules: []string{"prots"}},
		`no module in the folders of the model matches "x*"`:            {FS: files, Modules: []string{"x*"}},
		`exclude: "[a" is not a name`:                                   {FS: files, Exclude: []string{"[a"}},
		`no module is left to load`:                                     {FS: files, Exclude: []string{"*"}},
		`secrets: /nothing: the model has no "nothing"`:                 {FS: files, Secrets: []string{"/nothing"}},
		`skip_constraints: /nothing: the model has no "nothing"`:        {FS: files, SkipConstraints: []string{"/nothing"}},
		`cannot read the model folder nowhere`:                          {Dirs: []string{"nowhere"}},
		`there is no .yang file`:                                        {Dirs: []string{t.TempDir()}},
	} {
		_, err := schema.Load(source)
		assert.ErrorContains(t, err, want)
	}
}

func TestWhatIsNotEnforcedIsNamed(t *testing.T) {
	const other = `extension hint; leaf far { type int8; }`
	for body, want := range map[string]string{
		`anydata a;`:                                    `the content of anydata a is not validated`,
		`leaf a { type int8; o:hint; }`:                 `the extension o:hint is not enforced, here or elsewhere`,
		`leaf a { type string { pattern "a{2000}"; } }`: `this pattern is not enforced`,
		`leaf a { type int8; when "../s"; } leaf s { type int8; config false; }`: `this when is not enforced: it reads state`,
		`leaf a { type int8; when "../gone"; }`:                                  `this when is not enforced: it reads "gone", which does not exist there`,
	} {
		model := load(t, schema.Source{FS: folder(map[string]string{"m": "import o { prefix o; } " + body, "o": other}), Modules: []string{"m"}})
		require.Len(t, model.Warnings(), 1, body)
		assert.Contains(t, model.Warnings()[0], "m.yang:2: "+want)
		if strings.Contains(want, "not enforced") {
			assert.Empty(t, append(model.Root().Rules, node(t, model, "/a").Rules...), body)
		}
	}
}

func TestOnlyImplementedModulesHaveNodes(t *testing.T) {
	files := folder(map[string]string{
		"base":   `container top { leaf id { type int8; } } rpc reset { input { } }`,
		"user":   `import base { prefix b; } leaf ref { type leafref { path "/b:top/b:id"; require-instance false; } }`,
		"adder":  `import base { prefix b; } augment /b:top { leaf id { type string; } } augment /b:reset/b:input { leaf x { type int8; } }`,
		"broken": `this is never read`,
	})
	user := load(t, schema.Source{FS: files, Modules: []string{"user"}})
	assert.ErrorContains(t, user.Root().NoChild("top"), `no "top" here; to use it, list base in the model`)
	assert.ErrorContains(t, user.Root().NoChild("vendor"), `; if another module adds it, list that module in the model`)
	assert.Nil(t, user.Root().Child("top"))
	_, err := node(t, user, "/ref").Canonical([]byte("300"))
	assert.ErrorContains(t, err, "300 is outside -128..127")

	adder := load(t, schema.Source{FS: files, Modules: []string{"adder"}})
	assert.Equal(t, []schema.Module{{Name: "adder"}, {Name: "base"}}, adder.Modules())
	assert.Equal(t, "/top/id", node(t, adder, "/top/base:id").String())
	assert.Equal(t, "/top/adder:id", node(t, adder, "/top/adder:id").String())
}

func TestAModuleThatARuleReadsJoinsTheModel(t *testing.T) {
	for kind, rule := range map[string]string{
		"leafref": `type leafref { path "/n:n"; }`, "must": `type int8; must "/n:n";`, "when": `type int8; when "/n:n";`,
	} {
		files := folder(map[string]string{
			"a": `import b { prefix n; } leaf n { ` + rule + ` }`,
			"b": `import c { prefix n; } leaf n { ` + rule + ` }`,
			"c": `leaf n { type int8; }`,
		})
		model := load(t, schema.Source{FS: files, Modules: []string{"a"}})
		assert.Equal(t, []schema.Module{{Name: "a"}, {Name: "b"}}, model.Modules(), kind)
		assert.False(t, node(t, model, "/a:n").Unlisted, kind)
		assert.True(t, node(t, model, "/b:n").Unlisted, kind)
		assert.Len(t, append(model.Root().Rules, node(t, model, "/a:n").Rules...), 1, kind)
		require.Len(t, model.Warnings(), 1, kind)
		assert.Regexp(t, `^b.yang:2: this `+kind+` is not enforced: .* c, which the model does not list`, model.Warnings()[0])
	}
}

func TestAnImportDoesNotChooseTheRevisionOfAListedModule(t *testing.T) {
	files := folder(map[string]string{"a": "import b { prefix b; revision-date 2020-01-01; }", "b": "revision 2021-01-01;"})
	files["b@2020-01-01.yang"] = folder(map[string]string{"b": "revision 2020-01-01;"})["b.yang"]
	for _, modules := range [][]string{nil, {"a", "b"}} {
		assert.Equal(t, "2021-01-01", load(t, schema.Source{FS: files, Modules: modules}).Modules()[1].Version)
	}
}

func TestCommentsMayStandAnywhere(t *testing.T) {
	const text = "/* not\nmodule x { **/ module/**/m// one\n{ namespace 'urn://m'; prefix m; leaf a { type string/* two */; default \"/*\\\"*/\"; } }"
	model := load(t, schema.Source{FS: fstest.MapFS{"model.yang": {Data: []byte(text)}}, Modules: []string{"m"}})
	assert.Equal(t, leaf.Value(`"/*\"*/"`), node(t, model, "/a").Default)
}

func TestARangeMaySpanAdjacentParts(t *testing.T) {
	model := load(t, schema.Source{FS: folder(map[string]string{"m": `typedef t { type int8 { range "-2..-1 | 0 | 1..2"; } } leaf a { type t { range "-2..1"; } }`})})
	_, err := node(t, model, "/a").Canonical([]byte("2"))
	assert.ErrorContains(t, err, "2 is outside -2..1")
}

func TestAnydataIsAnObjectAndAnyxmlAnything(t *testing.T) {
	model := load(t, schema.Source{FS: folder(map[string]string{"m": `anydata d; anyxml x;`})})
	_, err := node(t, model, "/d").Canonical([]byte("[1]"))
	require.ErrorContains(t, err, "expected an object")
	_, err = node(t, model, "/x").Canonical([]byte("[1]"))
	assert.NoError(t, err)
}

func TestFilesAreFoundByRevisionAndByContent(t *testing.T) {
	text := func(revision, name string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte("\ufeffmodule m {\r\nnamespace m; prefix m; revision " + revision + "; container " + name + "; }")}
	}
	latest := load(t, schema.Source{FS: fstest.MapFS{"m@2020-01-01.yang": text("2020-01-01", "old"), "x/m@2021-01-01.yang": text("2021-01-01", "new")}})
	assert.Equal(t, "2021-01-01", latest.Modules()[0].Version)
	assert.NotNil(t, latest.Root().Child("new"))
	for _, modules := range [][]string{nil, {"m"}} {
		model := load(t, schema.Source{FS: fstest.MapFS{"model.yang": text("2020-01-01", "c")}, Modules: modules})
		assert.NotNil(t, model.Root().Child("c"))
	}
}

func TestDigest(t *testing.T) {
	digest := func(imported, unused string, modules []string, features map[string][]string) string {
		files := folder(map[string]string{"a": "import b { prefix b; } feature f;", "b": imported, "c": unused})
		return load(t, schema.Source{FS: files, Modules: modules, Features: features}).Digest()
	}
	base := digest("", "", []string{"a"}, nil)
	assert.Equal(t, base, digest("", "container c;", []string{"a", "a"}, map[string][]string{"a": {"f"}}))
	assert.NotEqual(t, base, digest("container c;", "", []string{"a"}, nil))
	assert.NotEqual(t, base, digest("", "", []string{"a", "b"}, nil))
	assert.NotEqual(t, base, digest("", "", []string{"a"}, map[string][]string{"a": {}}))
}

func TestTheWholeOpenConfigReleaseLoads(t *testing.T) {
	model := openConfig(t)
	assert.Greater(t, len(model.Modules()), 150)
	assert.Equal(t, "openconfig-interfaces", node(t, model, "/interfaces").Module)
	assert.Equal(t, "/ietf-interfaces:interfaces", node(t, model, "/ietf-interfaces:interfaces").String())
	for _, warning := range model.Warnings() {
		assert.Contains(t, warning, "the extension")
	}
}

func TestOpenConfigSystemLoadsAlone(t *testing.T) {
	model := openConfig(t, "openconfig-system")
	assert.True(t, node(t, model, "/network-instances").Unlisted)
	assert.Nil(t, model.Root().Child("acl"), "only the rules of listed modules bring others in")
	assert.False(t, node(t, model, "/system/config/hostname").Secret())
	for _, name := range []string{"password", "password-hashed"} {
		assert.True(t, node(t, model, "/system/aaa/authentication/users/user/config/"+name).Secret())
	}
	_, err := node(t, model, "/system/aaa/authentication/users/user/config/password").Canonical([]byte(`"hunter2\u0000"`))
	require.ErrorContains(t, err, "the secret has a character")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestDefaults(t *testing.T) {
	model := ownModel(t)
	for at, want := range map[string]leaf.Value{
		"/types/u8": "8", "/types/i32": "", "/types/half": "50", "/types/medium": `"test-types:fibre"`,
		"/types/steps": `["b","a"]`, "/net/server/port": "2", "/net/client/port": "",
	} {
		assert.Equal(t, want, node(t, model, at).Default, at)
	}
}

func TestPrint(t *testing.T) {
	model := ownModel(t)
	printed := func(at string, options schema.PrintOptions) string {
		var b strings.Builder
		require.NoError(t, node(t, model, at).Print(&b, options))
		return "\n" + b.String()
	}
	assert.Equal(t, `
+--rw tunnel!
   +--rw (transport)
      +--:(gre)
      |  +--rw gre?  empty
      +--:(udp)
      |  +--rw udp-port  uint8
      |  +--rw checksum?  boolean = true
      |  +--rw (source)?
      |     +--:(fixed)
      |     |  +--rw fixed?  uint8
      |     +--:(random)
      |        +--rw random
      +--:(secure)
      |  +--rw key* [id]
      +--:(vxlan)
         +--rw test-vendor:vxlan?  uint8
`, printed("/net/tunnel", schema.PrintOptions{Depth: 1}))
	assert.Contains(t, printed("/", schema.PrintOptions{}), "+--ro uptime?  uint32\n")
	assert.NotContains(t, printed("/", schema.PrintOptions{ConfigOnly: true}), "+--ro")
	assert.Contains(t, printed("/site", schema.PrintOptions{}), "main?  -> /net/port/name\n")
}
