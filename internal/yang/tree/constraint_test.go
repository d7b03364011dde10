package tree

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// modules makes a module of each body, with its name for a prefix and at the end of its namespace.
func modules(namespace string, bodies map[string]string) fstest.MapFS {
	files := fstest.MapFS{}
	for name, body := range bodies {
		files[name+".yang"] = &fstest.MapFile{Data: fmt.Appendf(nil, `module %s { yang-version 1.1; namespace "%s%[1]s"; prefix %[1]s; %[3]s }`, name, namespace, body)}
	}
	return files
}

func TestMustAndWhenCanBeLeftToTheDevice(t *testing.T) {
	files := modules("urn:", map[string]string{"m": `leaf on { type empty; } leaf small { type int8; must ". < 5"; }
		list port { key id; leaf id { type int8; } leaf speed { type int8; must ". < 5"; } leaf gated { type int8; when /on; } }`})
	const must, when, elsewhere = `update /port[id=1]/speed 9`, `update /port[id=1]/gated 1`, `update /small 9`
	for _, test := range []struct {
		source          schema.Source
		refused, warned []string
	}{
		{source: schema.Source{}, refused: []string{must, when, elsewhere}},
		{source: schema.Source{Constraints: schema.Warn}, warned: []string{must, when, elsewhere}},
		{source: schema.Source{Constraints: schema.Off}},
		{source: schema.Source{SkipConstraints: []string{"/port"}}, refused: []string{elsewhere}},
		{source: schema.Source{SkipConstraints: []string{"/port/speed"}}, refused: []string{when, elsewhere}},
	} {
		test.source.FS = files
		tree := New(load(t, test.source))
		var refused, warned []string
		for _, line := range []string{must, when, elsewhere} {
			if verdictOn(t, tree, line) != nil {
				refused = append(refused, line)
			} else if tree.Tolerated() != nil {
				warned = append(warned, line)
			}
		}
		assert.Equal(t, test.refused, refused)
		assert.Equal(t, test.warned, warned)
	}
	err := verdictOn(t, New(load(t, schema.Source{FS: files})), must)
	assert.ErrorContains(t, err, `"skip_constraints: [/port/speed]" or "constraints: warn"`)
	assert.True(t, failure.Invalid.Is(err))
}

func TestARuleThatIsListedAsNotEnforcedIsNot(t *testing.T) {
	for _, rule := range []string{`"/gone"`, `"/state"`, `"not(/state)"`, `"has-all(.)"`, `"$this"`} {
		for _, body := range []string{
			`leaf a { type int8; must RULE; }`, `leaf a { type int8; when RULE; }`,
			`leaf a { type int8; } leaf b { type int8; mandatory true; when RULE; }`,
			`leaf a { type int8; } container d { when RULE; leaf b { type int8; mandatory true; } }`,
			`leaf a { type int8; } choice d { when RULE; mandatory true; leaf b { type int8; } }`,
			`leaf a { type int8; must "../b = 1"; } leaf b { type int8; default 1; when RULE; }`,
		} {
			body = strings.ReplaceAll(body, "RULE", rule)
			tree := treeOf(t, `leaf state { type int8; config false; } container c { presence on; `+body+` }`)
			require.Len(t, tree.model.Warnings(), 1, body)
			assert.Contains(t, tree.model.Warnings()[0], "not enforced", body)
			assert.NoError(t, verdictOn(t, tree, `update /c/a 1`), body)
		}
	}
}

func TestTheDialectOfSRLinux(t *testing.T) {
	bodies := map[string]string{
		"srl_nokia-extensions": `extension if-feature { argument expression; }`,
		"a": `import srl_nokia-extensions { prefix ext; } feature small;
			list port { key id; leaf id { type string; } leaf kind { type string; } }
			container box {
				leaf kind { type string; } leaf address { type string; must "../kind != 'switched'"; }
				leaf mirror { type boolean; must ". = false() or ../kind = 'test'"; }
				leaf shared { type boolean; default true; } leaf block { type int8; must "not(../shared)"; }
				leaf uplink { type string; must "/port[id = .]"; }
				leaf large { if-feature "not small"; type int8; }
				leaf count { type int8; must ". < 5" { ext:if-feature small; } } }`,
		"b":         `import a { prefix a; } augment /a:box { container agent { presence on; } }`,
		"c":         `import a { prefix a; } augment /a:box { leaf export { type boolean; must "../agent"; } }`,
		"x-tools-a": `container box { leaf clear { type empty; } }`,
	}
	for _, source := range []schema.Source{{FS: modules("urn:srl_nokia/", bodies)}, {FS: modules("urn:nokia.com:srlinux:", bodies)}} {
		tree := New(load(t, source))
		apply(t, tree, script(`update /port[id=p]/kind "k"`))
		for value, valid := range map[string]bool{
			`{"address": "x"}`: true, `{"address": "x", "kind": "switched"}`: false,
			`{"mirror": false}`: true, `{"mirror": true}`: false,
			`{"block": 1, "shared": false}`: true, `{"block": 1}`: false,
			`{"uplink": "p"}`: true, `{"uplink": "q"}`: false,
			`{"export": true, "agent": {}}`: true, `{"export": true}`: false,
			`{"large": 1, "count": 9, "_annotate": "a comment"}`: true,
		} {
			assert.Equal(t, valid, verdictOn(t, tree, "update /box "+value) == nil, value)
		}
		assert.False(t, tree.model.Root().Child("x-tools-a:box").Config)

		source.Features = map[string][]string{"a": {"small"}}
		tree = New(load(t, source))
		assert.ErrorContains(t, verdictOn(t, tree, `update /box/count 9`), "breaks must")
		assert.Nil(t, tree.model.Root().Child("box").Child("large"))

		source.Dialect = schema.Standard
		assert.ErrorContains(t, verdictOn(t, New(load(t, source)), `update /a:box/address "x"`), "breaks must")
	}
	assert.Equal(t, schema.Standard, load(t, schema.Source{FS: modules("urn:other:", bodies)}).Dialect())
}

func TestSomeVendorsRulesSpareWhatIsOnlyImplied(t *testing.T) {
	bodies := map[string]string{"m": `list server { key kind; leaf kind { type string; }
		container tacacs { must "../kind = 'tacacs'"; leaf port { type int8; default 49; must "../../kind = 'tacacs'"; } } }`}
	for namespace, spares := range map[string]bool{"urn:srl_nokia/": true, "http://arista.com/yang/": true, "urn:other:": false} {
		tree := New(load(t, schema.Source{FS: modules(namespace, bodies)}))
		assert.Equal(t, spares, verdictOn(t, tree, `update /server[kind=radius] {}`) == nil, namespace)
		assert.ErrorContains(t, verdictOn(t, tree, `update /server[kind=radius]/tacacs/port 49`), "49 breaks must", namespace)
	}
}
