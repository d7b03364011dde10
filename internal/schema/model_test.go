package schema_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/leaf"
	"github.com/lockstep-config/lockstep/internal/schema"
)

func TestBrokenModulesAreReportedWithFileAndLine(t *testing.T) {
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
	} {
		_, err := schema.Load(schema.Source{FS: folder(map[string]string{"m": body})})
		assert.ErrorContains(t, err, "m.yang:2:", body)
		assert.ErrorContains(t, err, want, body)
		assert.True(t, failure.Invalid.Is(err), body)
	}
}

func TestBadSources(t *testing.T) {
	files := folder(map[string]string{"ports": "feature fast;"})
	for want, source := range map[string]schema.Source{
		`no folder of the model has prots.yang (did you mean "ports"?)`: {FS: files, Modules: []string{"prots"}},
		`module ports has no feature "fsat"`:                            {FS: files, Features: map[string][]string{"ports": {"fsat"}}},
		`features are given for other`:                                  {FS: files, Features: map[string][]string{"other": nil}},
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
		`anydata a;`:                                                             `the content of anydata a is not validated`,
		`leaf a { type int8; o:hint; }`:                                          `the extension o:hint is not enforced, here or elsewhere`,
		`leaf a { type string { pattern "a{2000}"; } }`:                          `this pattern is not enforced`,
		`leaf a { type leafref { path "/o:far"; } }`:                             `this leafref is not enforced: it refers to o, which the model does not list`,
		`leaf a { type int8; must "/o:far"; }`:                                   `this must is not enforced: it reads o, which the model does not list`,
		`leaf a { type int8; when "../s"; } leaf s { type int8; config false; }`: `this when is not enforced: it reads state`,
		`leaf a { type int8; when "../gone"; }`:                                  `this when reads "gone", which does not exist there`,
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
		"user":   `import base { prefix b; } leaf ref { type leafref { path "/b:top/b:id"; } }`,
		"adder":  `import base { prefix b; } augment /b:top { leaf id { type string; } } augment /b:reset/b:input { leaf x { type int8; } }`,
		"broken": `this is never read`,
	})
	user := load(t, schema.Source{FS: files, Modules: []string{"user"}})
	assert.Nil(t, user.Root().Child("top"))
	_, err := node(t, user, "/ref").Canonical([]byte("300"))
	assert.ErrorContains(t, err, "300 is outside -128..127")

	adder := load(t, schema.Source{FS: files, Modules: []string{"adder"}})
	assert.Equal(t, []schema.Module{{Name: "adder"}, {Name: "base"}}, adder.Modules())
	assert.Equal(t, "/top/id", node(t, adder, "/top/base:id").String())
	assert.Equal(t, "/top/adder:id", node(t, adder, "/top/adder:id").String())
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
	assert.Nil(t, model.Root().Child("network-instances"))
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
