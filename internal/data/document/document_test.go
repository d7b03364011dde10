package document_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

func asJSON(t *testing.T, text string) string {
	t.Helper()
	root, err := document.Parse("f", []byte(text))
	require.NoError(t, err, text)
	return string(root.JSON())
}

func TestScalarsKeepTheirText(t *testing.T) {
	for scalar, want := range map[string]string{
		`9000`: `9000`, `1.10`: `1.10`, `1e3`: `1e3`, `-0`: `-0`, `true`: `true`, `18446744073709551616`: `18446744073709551616`,
		`010`: `"010"`, `0x1F`: `"0x1F"`, `1_000`: `"1_000"`, `+1`: `"+1"`, `.5`: `".5"`, `1.`: `"1."`, `.inf`: `".inf"`,
		`no`: `"no"`, `True`: `"True"`, `NULL`: `"NULL"`, `~`: `"~"`, `2001-02-03`: `"2001-02-03"`, `65000:10`: `"65000:10"`,
		`"9000"`: `"9000"`, `'true'`: `"true"`, `"null"`: `"null"`, `!!str 1`: `"1"`, `!!int 7`: `7`, `""`: `""`,
		``: `null`, `null`: `null`, `[null]`: `[null]`, `<a> & "é"`: `"<a> & \"é\""`, "|\n  1\n  2\n": `"1\n2\n"`, ">-\n  1": `"1"`,
	} {
		assert.Equal(t, `{"k":`+want+`}`, asJSON(t, "k: "+scalar), scalar)
	}
}

func TestStructure(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      `null`,
		"# only a comment\n":                    `null`,
		"---\na: 1\n...\n---\n":                 `{"a":1}`,
		"010: a\nno: b\n1.10: c":                `{"010":"a","no":"b","1.10":"c"}`,
		"a: &x [1, {b: 010}]\nc: *x":            `{"a":[1,{"b":"010"}],"c":[1,{"b":"010"}]}`,
		"a: &x {p: 1, q: 2}\nb: {q: 3, <<: *x}": `{"a":{"p":1,"q":2},"b":{"p":1,"q":3}}`,
		"a: &x {p: 1}\nb: &y {<<: *x, q: 2}\nc: {<<: [{q: 0}, *y]}": `{"a":{"p":1},"b":{"p":1,"q":2},"c":{"q":0,"p":1}}`,
		`{"<<": 1}`: `{"<<":1}`,
		"{\n\t\"a\\/b\" : \"\\ud83d\\ude00\\u003c\",\n\t\"n\": [ 1.0E+2 , {} ]\n}": `{"a/b":"😀<","n":[1.0E+2,{}]}`,
	} {
		assert.Equal(t, want, asJSON(t, text), text)
	}
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEncodings(t *testing.T) {
	for _, text := range []string{"a: |-\n  é\n  😀\n", "{\n\"a\": \"é\\n😀\"\n}\n"} {
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		for _, saved := range []string{
			windows, "\uFEFF" + text,
			inUTF16(binary.LittleEndian, "\uFEFF"+windows), inUTF16(binary.BigEndian, "\uFEFF"+text),
			inUTF16(binary.LittleEndian, text), inUTF16(binary.BigEndian, text),
		} {
			assert.Equal(t, `{"a":"é\n😀"}`, asJSON(t, saved))
		}
	}
}

// doubling returns a document in which each line uses the one above as many times as format says.
func doubling(first, format string, lines int) string {
	text := "a0: &a0 " + first + "\n"
	for i := range lines {
		text += fmt.Sprintf("a%d: &a%[1]d ", i+1) + strings.ReplaceAll(format, "@", fmt.Sprintf("*a%d", i)) + "\n"
	}
	return text
}

func TestErrorsNameTheLineAndCause(t *testing.T) {
	var wide strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&wide, "k%d: 1,", i)
	}
	for _, c := range []struct{ name, text, want string }{
		{"f", "a: 1\nb: 2\n'a': 3", `f:3: duplicate key "a"`},
		{"f", "{\"a\": {\"b\": 1,\n\"\\u0062\": 2}}", `f:2: duplicate key "b"`},
		{"f", "a:\n  <<: {p: 1,\n    p: 2}", `f:3: duplicate key "p"`},
		{"f", "a: &x {}\nb:\n  <<: *x\n  <<: *x", `f:4: duplicate key "<<"`},
		{"f", "a: 1\nb: caf\xe9\n", "f:2: byte 0xe9 is not UTF-8"},
		{"f", "a: 1\n\x00", "f:2: control character"},
		{"f", inUTF16(binary.LittleEndian, "\uFEFFa: 1\nb") + "\x00\xd8", "f:2: the text is broken UTF-16"},
		{"f", "\n" + `["\ud800x"]`, "f:2: a \\u escape is half"},
		{"f", "a:\n\tb: 1", "f:2: not YAML: found character that cannot start any token; indent with spaces"},
		{"f", "a: 1\nb: [1, 2\n", "f:2: not YAML"},
		{"f", "a: 1\nb: c: d\n", "f:2: not YAML: mapping values are not allowed in this context; quote"},
		{"f", "a: 1\n*: 2", "f:2: not YAML: did not find expected alphabetic or numeric character; quote"},
		{"f", "a: 1\n---\nb: 2", "f:3: a second YAML document"},
		{"f", "a: 1\nb: *hunter2", "f:2: an alias names no anchor"},
		{"f", "a: 1\nb: !hunter2", "f:2: a YAML tag has no meaning"},
		{"f", "[a]: 1", "f:1: a key must be text"},
		{"f", "<<: 1", "f:1: << takes a mapping"},
		{"f", "a: &x [*x]", "f:1: an anchor contains its own alias"},
		{"f", "a: &x {<<: *x}", "f:1: a mapping is merged into itself"},
		{"f", doubling("xxxxxxxx", "[@,@,@,@,@,@,@,@,@]", 12), "aliases expand to more than 64 MiB"},
		{"f", doubling("{"+wide.String()+"}", "{<<: ["+strings.Repeat("@,", 1001)+"]}", 1), "f:2: merge keys expand"},
		{"f", doubling("1", "[@]", 200), "nested more than 128 deep"},
		{"f", strings.Repeat("[", 200) + strings.Repeat("]", 200), "f:1: nested more than 128 deep"},
		{"f", strings.Repeat("[", 20000) + strings.Repeat("]", 20000), "f:1: nested more than 128 deep"},
		{"f.json", strings.Repeat("[", 20000), "f.json:1: nested more than 128 deep"},
		{"f", strings.Repeat("- ", 200), "f:1: nested more than 128 deep"},
		{"f.json", "{\"a\": 1,\n}", "f.json:2: not JSON"},
	} {
		_, err := document.Parse(c.name, []byte(c.text))
		if assert.ErrorContains(t, err, c.want, "%.80s", c.text) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

type settings struct {
	Name   string            `yaml:"name"`
	On     bool              `yaml:"on"`
	Count  uint8             `yaml:"count"`
	Wait   time.Duration     `yaml:"wait"`
	List   []string          `yaml:"list"`
	Labels map[string]string `yaml:"labels"`
}

func decode(text string, into *settings) error {
	root, err := document.Parse("f", []byte(text))
	if err != nil {
		return err
	}
	return document.Decoder{}.DecodeFile(root, into)
}

func TestTheTypeDecides(t *testing.T) {
	var s settings
	require.NoError(t, decode("x-any: [1]\nname: 1.10\non: Yes\ncount: 010\nwait: 1d12h\nlist: no\nlabels: {rack: 010}", &s))
	assert.Equal(t, settings{"1.10", true, 10, 36 * time.Hour, []string{"no"}, map[string]string{"rack": "010"}}, s)
}

func TestDecodingOverridesDefaultsAndLeavesThemAlone(t *testing.T) {
	defaults := settings{Name: "kept", List: []string{"a", "b"}, Labels: map[string]string{"site": "ams"}}
	s := defaults
	require.NoError(t, decode("name:\nlist: [c]\nlabels: {role: leaf}", &s))
	assert.Equal(t, settings{Name: "kept", List: []string{"c"}, Labels: map[string]string{"site": "ams", "role": "leaf"}}, s)
	assert.Equal(t, settings{Name: "kept", List: []string{"a", "b"}, Labels: map[string]string{"site": "ams"}}, defaults)
}

func TestDecodingErrors(t *testing.T) {
	for text, want := range map[string]string{
		"on: true\nnaem: a":         `f:2: unknown key "naem" (did you mean "name"?)`,
		"colour: red":               `f:1: unknown key "colour"; the keys here are count, labels, list, name, on, wait`,
		"count: 256":                `f:1: count: "256" is not a whole number from 0 to 255`,
		"on: 1":                     `f:1: on: "1" is neither true nor false`,
		"wait: 10":                  `f:1: wait: "10" is not a length of time`,
		"wait: -1s":                 `f:1: wait: "-1s" is not a length of time`,
		"name: [a]":                 "f:1: name: expected a single value",
		"labels: a":                 "f:1: labels: expected a mapping",
		"list:\n- a\n-\n- b":        "f:3: list: an item of the list is empty",
		"- a":                       "f:1: expected a mapping",
		"x-a: &a\n  onn: 1\n<<: *a": `f:2: unknown key "onn"`,
	} {
		assert.ErrorContains(t, decode(text, new(settings)), want)
	}
}

// FuzzParse checks that whatever is accepted is JSON that reads back as itself, and means to encoding/json what it did.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a: &x {b: [1, '2', 010]}\nc: {<<: *x}", `{"a\u0062":["\ud83d\ude00",1e3,null]}`, "\xff\xfea\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := document.Parse("f", data)
		if err != nil {
			require.Regexp(t, `^f:[1-9]\d*: `, err.Error())
			return
		}
		again, err := document.ParseJSON(root.JSON())
		require.NoError(t, err)
		require.Equal(t, root.JSON(), again.JSON())
		if json.Unmarshal(data, new(any)) == nil {
			require.JSONEq(t, string(data), string(root.JSON()))
		}
	})
}
