package schema_test

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/goyang/pkg/yang"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

var canonicalValues = []struct{ leaf, json, want string }{
	{"u16", `"010"`, `10`},
	{"u16", `1e3`, `1000`},
	{"u16", `9000.0`, `9000`},
	{"i8", `"-0"`, `0`},
	{"i64", `-9223372036854775808`, `"-9223372036854775808"`},
	{"u64", `18446744073709551615`, `"18446744073709551615"`},
	{"decimal", `1.10`, `"1.1"`},
	{"decimal", `"+007"`, `"7.0"`},
	{"decimal", `-5e-2`, `"-0.05"`},
	{"precise", `9.223372036854775807`, `"9.223372036854775807"`},
	{"text", `1.10`, `"1.10"`},
	{"text", `1e3`, `"1e3"`},
	{"text", `true`, `"true"`},
	{"text", `"no"`, `"no"`},
	{"text", `"\u0061<\/\n"`, `"a</\n"`},
	{"price", `"$5"`, `"$5"`},
	{"flag", `"true"`, `true`},
	{"marker", `[ null ]`, `[null]`},
	{"marker", `true`, `[null]`},
	{"flags", `" loop  up down"`, `"down up loop"`},
	{"blob", `"AQI="`, `"AQI="`},
	{"medium", `"coax"`, `"test-types:coax"`},
	{"medium", `"ty:coax"`, `"test-types:coax"`},
	{"medium", `"radio"`, `"test-vendor:radio"`},
	{"anything", `5`, `5`},
	{"anything", `"5"`, `"5"`},
	{"anything", `1.10`, `"1.10"`},
	{"either", `"5"`, `5`},
	{"nested", `5`, `"5"`},
	{"numbers", `[10, "9", -1]`, `[-1,9,10]`},
	{"numbers", `3`, `[3]`},
	{"numbers", `[]`, ``},
	{"steps", `["zz", "a"]`, `["zz","a"]`},
	{"extra", `{"b": [1.10, "\u0061"], "a": {}}`, `{"a":{},"b":[1.10,"a"]}`},
}

func TestCanonical(t *testing.T) {
	types := node(t, ownModel(t), "/types")
	for _, test := range canonicalValues {
		got, err := types.Child(test.leaf).Canonical([]byte(test.json))
		assert.NoError(t, err, test)
		assert.Equal(t, leaf.Value(test.want), got, test)
	}
}

func TestBadValuesNameTheValueAndTheRule(t *testing.T) {
	types := node(t, ownModel(t), "/types")
	for _, test := range []struct{ leaf, json, want string }{
		{"u16", `70000`, `70000 is outside 0..65535`},
		{"u64", `1e400`, `1e400 is outside 0..18446744073709551615`},
		{"i16", `1`, `1 is outside -32768..-5 | 0 | 10..32767`},
		{"half", `51`, `51 is outside 0..50: at most half`},
		{"u8", `1.5`, `1.5 is not an integer`},
		{"u8", `"0x10"`, `"0x10" is not an integer`},
		{"u8", `null`, `null is not a value; to remove the leaf, delete it`},
		{"u8", `{}`, `expected a value of type uint8, found an object`},
		{"u8", ``, `the value is missing`},
		{"decimal", `0.125`, `0.125 has too many digits after the point: the limit is 2`},
		{"word", `"a"`, `"a" has length 1, outside 2..8`},
		{"word", `"AB"`, `"AB" does not match the pattern '[a-z]+\d*'`},
		{"word", `"xa"`, `"xa" must not match the pattern 'x.*': x is reserved`},
		{"flag", `"no"`, `"no" is not true or false`},
		{"colour", `"gren"`, `"gren" is not one of red, green, blue (did you mean "green"?)`},
		{"medium", `"fiber"`, `"fiber" is not an identity derived from test-types:medium (did you mean "fibre"?)`},
		{"either", `300`, `300 fits no member of union: it is outside 0..255; it does not match the pattern '[a-z]+\d*'; it is not true or false`},
		{"numbers", `[1, "1"]`, `1 is in the leaf-list twice`},
	} {
		_, err := types.Child(test.leaf).Canonical([]byte(test.json))
		assert.EqualError(t, err, test.want)
		assert.True(t, failure.Invalid.Is(err), test)
	}
}

func TestAddressesAreNormalized(t *testing.T) {
	for _, test := range []struct{ module, typedef, text, want string }{
		{"ietf-inet-types", "ip-address", "2001:DB8:0:0:0:0:0:01%Eth0", "2001:db8::1%Eth0"},
		{"ietf-inet-types", "ip-prefix", "2001:DB8::1/32", "2001:db8::1/32"},
		{"ietf-inet-types", "ipv4-prefix", "192.0.2.1/24", "192.0.2.1/24"},
		{"ietf-yang-types", "mac-address", "02:00:5E:00:53:0A", "02:00:5e:00:53:0a"},
		{"openconfig-inet-types", "ip-address", "2001:DB8:0:0::1", "2001:db8::1"},
		{"openconfig-inet-types", "ipv6-prefix", "2001:0DB8::1/64", "2001:db8::1/64"},
		{"openconfig-yang-types", "mac-address", "02:00:5E:00:53:0A", "02:00:5e:00:53:0a"},
	} {
		dir := t.TempDir()
		require.NoError(t, os.CopyFS(dir, folder(map[string]string{"m": "import " + test.module + " { prefix x; } leaf a { type x:" + test.typedef + "; }"})))
		model := load(t, schema.Source{Dirs: []string{dir, sharedtest.OpenConfig(t)}, Modules: []string{"m"}})
		got, err := node(t, model, "/a").Key(test.text)
		assert.NoError(t, err)
		assert.Equal(t, test.want, schema.Text(got))
	}
}

func TestWrittenAnchorsAreReadEitherWayUnlessStrict(t *testing.T) {
	const body = `leaf a { type string { pattern '^a$|^b$'; } }`
	files := folder(map[string]string{
		"plain": body + ` leaf n { type union { type string { pattern '^[0-9]$'; } type int8; } }`,
		"old":   "import openconfig-extensions { prefix e; } " + body, "openconfig-extensions": "",
	})
	for _, strict := range []bool{false, true} {
		model := load(t, schema.Source{FS: files, Strict: strict})
		for module, usual := range map[string]string{"plain": "^b$", "old": "b"} {
			for _, text := range []string{"^b$", "b", "c"} {
				_, err := node(t, model, "/"+module+":a").Key(text)
				assert.Equal(t, text == usual || !strict && text != "c", err == nil, "%s %s", module, text)
			}
		}
		v, err := node(t, model, "/n").Key("5")
		require.NoError(t, err)
		assert.Equal(t, leaf.Value("5"), v, "the second reading takes no value from another member")
	}
}

func TestOpenConfigRegexpTests(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(sharedtest.OpenConfig(t), "regexp-tests", "openconfig-*.yang"))
	require.NoError(t, err)
	vectors := 0
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		parsed, err := yang.Parse(string(text), file)
		require.NoError(t, err)
		root, before := openConfig(t, parsed[0].Argument).Root(), vectors
		for _, l := range parsed[0].SubStatements() {
			for _, s := range l.SubStatements() {
				if verdict, ok := strings.CutPrefix(s.Keyword, "pt:pattern-test-"); ok {
					_, err := root.Child(l.Argument).Key(s.Argument)
					assert.Equal(t, verdict == "pass", err == nil, "%s: %q: %v", s.Location(), s.Argument, err)
					vectors++
				}
			}
		}
		require.Greater(t, vectors, before, file)
	}
	require.NotZero(t, vectors)
	t.Logf("%d vectors", vectors)
}

func TestTyped(t *testing.T) {
	types := node(t, ownModel(t), "/types")
	for _, test := range []struct{ leaf, value, want string }{
		{"i8", `-1`, `int_val:-1`}, {"u64", `"18446744073709551615"`, `uint_val:18446744073709551615`},
		{"decimal", `"1.1"`, `double_val:1.1`}, {"flag", `false`, `bool_val:false`}, {"marker", `[null]`, `bool_val:true`},
		{"blob", `"YQ=="`, `bytes_val:"a"`}, {"medium", `"test-types:coax"`, `string_val:"test-types:coax"`},
		{"anything", `5`, `int_val:5`}, {"anything", `"5"`, `string_val:"5"`}, {"nested", `"5"`, `int_val:5`},
		{"numbers", `[1,2]`, `leaflist_val:{element:{int_val:1}element:{int_val:2}}`}, {"extra", `{}`, `json_ietf_val:"{}"`},
	} {
		n := types.Child(test.leaf)
		typed := n.Typed(leaf.Value(test.value))
		assert.Equal(t, test.want, strings.ReplaceAll(typed.String(), " ", ""))
		json, err := schema.JSONValue(typed)
		require.NoError(t, err)
		back, err := n.Canonical(json)
		assert.NoError(t, err)
		assert.Equal(t, leaf.Value(test.value), back)
	}
}

//nolint:staticcheck // The deprecated kinds of value are under test.
func TestJSONValue(t *testing.T) {
	for want, v := range map[string]*gnmi.TypedValue{
		`0.1`:   {Value: &gnmi.TypedValue_FloatVal{FloatVal: 0.1}},
		`-0.05`: {Value: &gnmi.TypedValue_DecimalVal{DecimalVal: &gnmi.Decimal64{Digits: -50, Precision: 3}}},
		`"a"`:   {Value: &gnmi.TypedValue_AsciiVal{AsciiVal: "a"}},
	} {
		got, err := schema.JSONValue(v)
		assert.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
	for want, v := range map[string]*gnmi.TypedValue{
		"the value is missing": nil,
		"NaN is not a value":   {Value: &gnmi.TypedValue_DoubleVal{DoubleVal: math.NaN()}},
		"is not JSON":          {Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte("{")}},
		"at most 18 digits":    {Value: &gnmi.TypedValue_DecimalVal{DecimalVal: &gnmi.Decimal64{Precision: math.MaxUint32}}},
		"are not supported":    {Value: &gnmi.TypedValue_ProtoBytes{}},
	} {
		_, err := schema.JSONValue(v)
		assert.ErrorContains(t, err, want)
	}
}

// FuzzCanonical checks that a canonical value is its own canonical form, in every type.
func FuzzCanonical(f *testing.F) {
	for _, test := range canonicalValues {
		f.Add(test.json)
	}
	f.Add(`"/test-rules:net/route[metric='01'][table=\"a\"]/via"`)
	f.Add(`"/test-rules:net/port[name='a']/tag[.='2']"`)
	model := ownModel(f)
	leaves := append([]*schema.Node{node(f, model, "/net/uplink/maybe")}, node(f, model, "/types").Children()...)
	f.Fuzz(func(t *testing.T, json string) {
		for _, n := range leaves {
			if v, err := n.Canonical([]byte(json)); err == nil && v != leaf.Absent {
				again, err := n.Canonical([]byte(v))
				require.NoError(t, err, n.Name)
				require.Equal(t, v, again, n.Name)
				require.NotNil(t, n.Typed(v).GetValue())
			}
		}
	})
}
