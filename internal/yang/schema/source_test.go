package schema_test

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

func TestWildcardsAndExclusionsChooseTheModules(t *testing.T) {
	files := folder(map[string]string{
		"v-ports": `import base { prefix b; } import far { prefix f; } augment /b:top { leaf p { type leafref { path /f:far; } } }`,
		"v-tools": `this is broken {`,
		"base":    `container top; feature fast;`, "far": `leaf far { type int8; }`, "other": ``,
	})
	model := load(t, schema.Source{FS: files, Modules: []string{"v-*"}, Exclude: []string{"*-tools"}})
	assert.Equal(t, []schema.Module{{Name: "base"}, {Name: "far"}, {Name: "v-ports"}}, model.Modules())
	assert.Equal(t, map[string]string{"base": "v-ports augments it", "far": "the leafref at v-ports.yang:2 reads it"}, model.Unlisted())
	assert.Empty(t, model.Warnings())

	model = load(t, schema.Source{FS: files, Exclude: []string{"v-tools", "far", "othr"}, Features: map[string][]string{"base": {"fsat"}, "gone": nil}})
	assert.Equal(t, []schema.Module{{Name: "base"}, {Name: "other"}, {Name: "v-ports"}}, model.Modules())
	assert.Equal(t, []string{
		`base.yang:1: module base has no feature "fsat" (did you mean "fast"?)`,
		`exclude: no module matches "othr" (did you mean "other"?)`,
		`features are given for gone, which is not part of the model`,
		`v-ports.yang:2: this leafref is not enforced: it refers to far, which the model does not list`,
	}, model.Warnings())
}

func TestStoresKeepTheirDigestUntilASettingIsUsed(t *testing.T) {
	files := folder(map[string]string{"a": `import b { prefix b; } feature f; leaf a { type leafref { path /b:b; } }`, "b": `leaf b { type int8; }`})
	digests := map[string]bool{}
	for _, source := range []schema.Source{
		{}, {Exclude: []string{"c"}}, {Dialect: schema.SRLinux}, {Constraints: schema.Warn}, {Constraints: schema.Off},
		{SkipConstraints: []string{"/a"}}, {Secrets: []string{"/a"}},
	} {
		source.FS, source.Modules = files, []string{"a"}
		digest := load(t, source).Digest()
		assert.NotContains(t, digests, digest, source)
		digests[digest] = true
	}
	assert.Equal(t, "bd1660d653280bc13c46087b8e94d31bf9244261946d5d3a63967b5cd05da5f6", load(t, schema.Source{FS: files, Modules: []string{"a"}}).Digest())
}

func TestSecretsAreKnownByTypeByNameAndByPath(t *testing.T) {
	model := load(t, schema.Source{Secrets: []string{"/one/token", "/.../vault"}, FS: folder(map[string]string{"m": `
		typedef user-password { type string { length 1..5; } } typedef hashed-leaf { type string; } typedef encrypted-leaf { type string; }
		typedef Proprietary-password { type string; } typedef unreadable { type string; }
		typedef own { type union { type user-password; type int8; } } typedef ask-password { type boolean; }
		grouping g { leaf token { type string; } }
		container one { uses g; } container two { uses g; container vault { leaf pin { type int8; } } }
		container yes {
			leaf a { type user-password; } leaf b { type hashed-leaf; } leaf c { type encrypted-leaf; } leaf d { type Proprietary-password; }
			leaf e { type unreadable; } leaf f { type own; } leaf secret-key { type string; } leaf auth_password { type string; } }
		list no {
			key secret; leaf secret { type unreadable; } leaf a { type ask-password; } leaf allow-password { type boolean; }
			leaf key { type string; } leaf public-key { type string; } leaf password-prompt { type string; } leaf authentication-key-chain { type string; } }`})})
	for at, want := range map[string]bool{"/yes": true, "/no": false, "/one": true, "/two/vault": true} {
		for _, child := range node(t, model, at).Children() {
			assert.Equal(t, want, child.Secret(), child)
		}
	}
	assert.False(t, node(t, model, "/two/token").Secret())
	_, err := node(t, model, "/yes/a").Canonical([]byte(`"too long"`))
	assert.EqualError(t, err, "the secret has length 8, outside 1..5")

	t.Run("keychain", func(t *testing.T) {
		assert.True(t, node(t, openConfig(t, "openconfig-keychain"), "/keychains/keychain/keys/key/config/secret-key").Secret())
	})
}

func TestARefinementOrDeviationLeavesOtherUsesOfAGroupingAlone(t *testing.T) {
	model := load(t, schema.Source{Strict: true, FS: folder(map[string]string{"m": `
		grouping g { container c { leaf a { type int8; default 1; } } } grouping k { leaf id { type int8; default 7; } }
		container refined { uses g { refine c/a { default 2; } augment c { leaf b { type int8; } } } }
		container deviated { uses g; } container plain { uses g; uses k; } list l { key id; uses k; }
		deviation /deviated/c/a { deviate replace { default 3; } }`})})
	for at, want := range map[string]string{"/refined/c/a": "2", "/deviated/c/a": "3", "/plain/c/a": "1", "/plain/id": "7", "/l/id": ""} {
		assert.Equal(t, want, string(node(t, model, at).Default), at)
	}
	assert.Len(t, node(t, model, "/plain/c").Children(), 1)
}

// BenchmarkLoadVendor reports the memory that a load allocates, which bounds its peak, and what the model keeps.
func BenchmarkLoadVendor(b *testing.B) {
	for _, name := range []string{"junos-evo-24.4", "srlinux-25.3", "eos-4.33"} {
		b.Run(name, func(b *testing.B) {
			source := schema.Source{Dirs: sharedtest.Vendor(b, name)}
			var model *schema.Model
			b.ReportAllocs()
			for b.Loop() {
				model = load(b, source)
			}
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			require.NotEmpty(b, model.Modules())
			b.ReportMetric(float64(stats.HeapAlloc>>20), "MiB-kept")
		})
	}
}
