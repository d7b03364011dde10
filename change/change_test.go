package change_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

const file = `
message: raise the <uplink> MTU
isolation: read-committed
on_reject: hold
confirm_within: 90s
x-dns: &dns {search: [example.net]}
changes:
  leaf1:
    update:
      /z[name=eth0]/mtu: 9000
      /a: {version: 1.10, vlan: 010, shut: no, id: 18446744073709551615, text: a<b}
    replace:
      - {path: /dns, value: *dns}
      - {path: /dns, value: {}}
    delete: /interfaces/interface[name=eth9]
  role=spine:
    update:
    delete: ~
`

func parse(t *testing.T, text string) change.Request {
	t.Helper()
	r, err := change.Parse("c.yaml", []byte(text))
	require.NoError(t, err)
	return r
}

func update(path, value string) change.Request {
	return change.Request{Changes: map[change.Target]change.Change{"leaf1": {Update: change.Assignments{{Path: path, Value: []byte(value)}}}}}
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestParse(t *testing.T) {
	assert.Equal(t, change.Request{
		Message: "raise the <uplink> MTU", Isolation: change.ReadCommitted, OnReject: change.Hold, ConfirmWithin: change.Duration(90 * time.Second),
		Changes: map[change.Target]change.Change{
			"leaf1": {
				Update: change.Assignments{
					{Path: "/z[name=eth0]/mtu", Value: []byte(`9000`)},
					{Path: "/a", Value: []byte(`{"version":1.10,"vlan":"010","shut":"no","id":18446744073709551615,"text":"a<b"}`)},
				},
				Replace: change.Assignments{{Path: "/dns", Value: []byte(`{"search":["example.net"]}`)}, {Path: "/dns", Value: []byte(`{}`)}},
				Delete:  []string{"/interfaces/interface[name=eth9]"},
			},
			"role=spine": {},
		},
	}, parse(t, file))
}

func roundTrip(t *testing.T, r change.Request) []byte {
	t.Helper()
	data, err := json.Marshal(r)
	require.NoError(t, err)
	var back change.Request
	require.NoError(t, json.Unmarshal(data, &back))
	require.Equal(t, r, back)
	return data
}

func TestMarshalKeepsOrderAndUsesAnArrayWhenAPathRepeats(t *testing.T) {
	data := string(roundTrip(t, parse(t, file)))
	assert.Contains(t, data, `"confirm_within":"1m30s"`)
	assert.Contains(t, data, `"update":{"/z[name=eth0]/mtu":9000,"/a":{"version":1.10,`)
	assert.Contains(t, data, `"replace":[{"path":"/dns","value":{"search":["example.net"]}},{"path":"/dns","value":{}}]`)
}

func TestTheDeepestValueSurvivesBothForms(t *testing.T) {
	r := update("/a", nested(128))
	require.NoError(t, r.Check())
	roundTrip(t, r)
	c := r.Changes["leaf1"]
	r.Changes["leaf1"] = change.Change{Update: append(c.Update, c.Update...)}
	roundTrip(t, r)

	assert.True(t, failure.OverLimit.Is(update("/a", nested(129)).Check()))
	assert.NoError(t, update("/a", nested(5)).CheckNesting(5))
	assert.True(t, failure.OverLimit.Is(update("/a", nested(6)).CheckNesting(5)))
}

func TestUnmarshalIsStrict(t *testing.T) {
	for data, want := range map[string]string{
		`{"Rollback": 1}`:                   `unknown key "Rollback" (did you mean "rollback"?)`,
		`{"revert": 1, "revert": 2}`:        `duplicate key "revert"`,
		`{"changes": {"a": {"erase": []}}}`: `unknown key "erase"`,
		`{"confirm_within": 60}`:            `"60" is not a length of time`,
		`{"message": "` + "\xff" + `"}`:     "not UTF-8",
	} {
		err := json.Unmarshal([]byte(data), new(change.Request))
		assert.ErrorContains(t, err, want)
		assert.True(t, failure.Invalid.Is(err), data)
	}
}

func TestParseErrorsNameTheLine(t *testing.T) {
	const leaf1 = "changes:\n  leaf1:\n"
	for text, want := range map[string]string{
		"":                        "c.yaml:1: the request asks for nothing",
		"message: m\nchanges:\n":  "c.yaml:1: the request asks for nothing",
		leaf1 + "    updates: {}": `c.yaml:3: unknown key "updates" (did you mean "update"?)`,
		leaf1 + "    update:\n      /a: 1\n      /a: 2":                                   `c.yaml:5: duplicate key "/a"`,
		leaf1 + "    update: /a":                                                          `c.yaml:3: update: expected "PATH: VALUE" pairs`,
		leaf1 + "    update:\n    - {path: /a, value: 1}\n    - path: /b\n      valeu: 2": `c.yaml:6: update: unknown key "valeu"`,
		leaf1 + "    update:\n    - path: /b":                                             `c.yaml:4: update: an item needs both`,
		leaf1 + "    delete: ['']":                                                        `c.yaml:3: leaf1: a path is empty`,
		leaf1 + "    delete:\n    -\n":                                                    `c.yaml:4: delete: an item of the list is empty`,
		"revert: 1\nisolation: strict":                                                    `c.yaml:2: isolation: unknown isolation "strict"; use serializable or read-committed`,
		"revert: 1\nand_later: true":                                                      "c.yaml:2: and_later does not go with revert",
		"rollback: 1\nsync: [a]":                                                          "c.yaml:2: a request has either rollback or sync",
		"rollback: -1":                                                                    `c.yaml:1: rollback: "-1" is not a whole number`,
	} {
		_, err := change.Parse("c.yaml", []byte(text))
		assert.ErrorContains(t, err, want)
		assert.True(t, failure.Invalid.Is(err), text)
	}
}

func TestCheck(t *testing.T) {
	targets, minute := []change.Target{"leaf1"}, change.Duration(time.Minute)
	for _, r := range []change.Request{
		{Rollback: 1, AndLater: true, NoOverwrite: true},
		{Revert: 1, ConfirmWithin: minute, Message: strings.Repeat("x", change.MaxMessage)},
		{Restore: 1, Targets: targets},
		{Sync: targets, Isolation: change.ReadCommitted},
		{Import: targets},
	} {
		assert.NoError(t, r.Check())
	}
	for want, r := range map[string]change.Request{
		"asks for nothing":           {Changes: map[change.Target]change.Change{}},
		"either revert or restore":   {Revert: 1, Restore: 2},
		"an index is at most":        {Revert: 1 << 63},
		"targets does not go with":   {Revert: 1, Targets: targets},
		"confirm_within does not go": {Rollback: 1, ConfirmWithin: minute},
		"confirm_within is negative": {Revert: 1, ConfirmWithin: -minute},
		"no_overwrite does not go":   {Sync: targets, NoOverwrite: true},
		"the limit is 4096":          {Revert: 1, Message: strings.Repeat("x", change.MaxMessage+1)},
		"message must be UTF-8":      {Revert: 1, Message: "a\x00"},
		`unknown isolation "x"`:      {Revert: 1, Isolation: "x"},
		"use undo or hold":           {Revert: 1, OnReject: "x"},
		`"a\n" is no target`:         {Import: []change.Target{"a\n"}},
		`"" is no target`:            {Changes: map[change.Target]change.Change{"": {}}},
		"leaf1: path":                update("/a\x00", "1"),
		"leaf1: /a: in the value":    update("/a", ""),
		`duplicate key "b"`:          update("/a", `{"b":1,"b":2}`),
	} {
		err := r.Check()
		assert.ErrorContains(t, err, want)
		assert.True(t, failure.Invalid.Is(err), want)
	}
}

func TestDigestIgnoresSpelling(t *testing.T) {
	spelled := update("/a", "{ \"b\" : \"\\u003c \" }\n")
	spelled.Isolation, spelled.OnReject = change.Serializable, change.Undo
	assert.Equal(t, update("/a", `{"b":"< "}`).Digest(), spelled.Digest())
	assert.Equal(t, parse(t, "sync: [a, b]").Digest(), parse(t, "sync: [b, a, b]").Digest())
}

func TestDigestTellsMeaningsApart(t *testing.T) {
	seen := map[string]string{}
	for _, text := range []string{
		"rollback: 1", "rollback: 2", "revert: 1", "restore: 1", "sync: a", "import: a", "sync: [a, b]", "sync: a b",
		"{rollback: 1, and_later: true}", "{restore: 1, targets: a}", "{revert: 1, message: m}", "{revert: 1, on_reject: hold}",
		"{revert: 1, isolation: read-committed}", "{revert: 1, confirm_within: 1s}", "{revert: 1, no_overwrite: true}",
		"changes: {a: {}}", "changes: {b: {}}", "changes: {a: {delete: /p}}", "changes: {a: {delete: [/, p]}}",
		"changes: {a: {update: {/p: 1}}}", "changes: {a: {replace: {/p: 1}}}", "changes: {a: {update: {/p: 1.0}}}",
		"changes: {a: {update: {/p: a b}}}", "changes: {a: {update: {/p: ab}}}",
		"changes: {a: {update: {/p: 1, /q: 1}}}", "changes: {a: {update: {/q: 1, /p: 1}}}",
	} {
		digest := parse(t, text).Digest()
		require.NotContains(t, seen, digest, text)
		seen[digest] = text
	}
}

// Stores keep digests, so a new release has to compute the same ones.
func TestDigestIsStable(t *testing.T) {
	assert.Equal(t, "3c04c50ab1b5de03e8780266f089e5d71e386d10acb4e1f9db6dca26d7aa2ae2", parse(t, file).Digest())
}

func TestParseValue(t *testing.T) {
	for text, want := range map[string]string{
		`9000`: `9000`, `1.10`: `1.10`, `true`: `true`, `010`: `"010"`, `null`: `"null"`, ``: `""`, ` 1`: `" 1"`,
		`a: b # c`: `"a: b # c"`, `"quoted"`: `"\"quoted\""`, `[core] uplink`: `"[core] uplink"`,
		`{"mtu": 9000}`: `{"mtu":9000}`, `{vlan: 010, up: no}`: `{"vlan":"010","up":"no"}`, ` [a, 1] `: `["a",1]`,
	} {
		value, err := change.ParseValue(text)
		require.NoError(t, err)
		assert.Equal(t, want, string(value))
	}
	for _, text := range []string{`{a: 1, a: 2}`, `{a: [1}`, "\xff"} {
		_, err := change.ParseValue(text)
		assert.True(t, failure.Invalid.Is(err), text)
	}
}

func TestCheckID(t *testing.T) {
	for _, id := range []string{"a", "ticket 42/ü", strings.Repeat("é", 200), "lockstep"} {
		assert.NoError(t, change.CheckID(id))
	}
	for _, id := range []string{"", strings.Repeat("a", 201), "a\n", "a\x00", "\xff", "lockstep/target/leaf1"} {
		assert.True(t, failure.Invalid.Is(change.CheckID(id)), id)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(file))
	f.Add([]byte(`{"restore": 3, "targets": ["a"], "no_overwrite": true}`))
	f.Add([]byte(`{"changes": {"a": {"update": [{"path": "/a", "value": null}], "delete": ["/b"]}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := change.Parse("c", data)
		if err != nil {
			require.Regexp(t, `^c:[1-9]\d*: `, err.Error())
			return
		}
		written, err := json.Marshal(r)
		require.NoError(t, err)
		back, err := change.Parse("c.json", written)
		require.NoError(t, err)
		require.Equal(t, r.Digest(), back.Digest())
	})
}

// BenchmarkParse reads a file of 20 MiB, beside encoding/json reading it with no checks and no order.
func BenchmarkParse(b *testing.B) {
	text := bytes.NewBufferString(`{"changes": {"leaf1": {"update": {"/": {}`)
	for i := 0; text.Len() < 20<<20; i++ {
		fmt.Fprintf(text, ",\n\"/interfaces/interface[name=eth%d]/config\": {\"mtu\": 9000, \"description\": \"port %[1]d\"}", i)
	}
	text.WriteString("}}}}")
	for name, read := range map[string]func() error{
		"change":        func() error { _, err := change.Parse("c.json", text.Bytes()); return err },
		"encoding-json": func() error { return json.Unmarshal(text.Bytes(), new(any)) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(text.Len()))
			b.ReportAllocs()
			for b.Loop() {
				require.NoError(b, read())
			}
		})
	}
}

func TestTheManualsExamplesParse(t *testing.T) {
	t.Setenv("OPS_PASSWORD", "sesame")
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("ops.pub", []byte("key"), 0o600))
	for _, example := range sharedtest.Examples(t, "change-files.md", "yaml") {
		_, err := change.Local{}.Parse("c.yaml", []byte(example))
		assert.NoError(t, err)
	}
}
