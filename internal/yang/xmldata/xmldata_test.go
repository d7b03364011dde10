package xmldata_test

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/testkit/datatest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

func encode(t *testing.T, model *schema.Model, leaves []leaf.Leaf, style xmldata.Style) (string, error) {
	codec := xmldata.NewCodec(model)
	root := codec.Root()
	for _, l := range leaves {
		p, err := path.Parse(string(l.Path))
		require.NoError(t, err)
		root.Set(p, l.Value)
	}
	return codec.Encode(root, style)
}

func decode(model *schema.Model, document string) (json []byte, err error) {
	in := xmldata.NewScanner(strings.NewReader(document))
	for range in.Children() {
		json = xmldata.NewCodec(model).Decode(in)
	}
	return json, in.Err()
}

func TestRoundTrip(t *testing.T) {
	model := datatest.Model(t, "test-rare")
	g := datatest.Generator{Rand: rand.New(rand.NewPCG(1, 0)), Texts: append(datatest.Markup(), `" padded\t"`, `"a\r\nb"`, `"12"`)}
	for n := range 300 {
		leaves := datatest.Leaves(t, model, g.Document(model.Root()))
		text, err := encode(t, model, leaves, xmldata.Style{Indent: strings.Repeat(" ", n%2)})
		require.NoError(t, err)
		json, err := decode(model, "<data>"+text+"</data>")
		require.NoError(t, err, text)
		require.Equal(t, leaves, datatest.Leaves(t, model, string(json)), text)
	}
}

func TestYanglintReadsTheSame(t *testing.T) {
	yanglint, model, dir := sharedtest.Program(t, "yanglint"), datatest.Model(t), datatest.Source().Dirs[0]
	g := datatest.Generator{Rand: rand.New(rand.NewPCG(2, 0)), Texts: datatest.Markup()}
	file := filepath.Join(t.TempDir(), "data.xml")
	for range 20 {
		leaves := datatest.Leaves(t, model, g.Document(model.Root()))
		if len(leaves) == 0 {
			continue
		}
		text, err := encode(t, model, leaves, xmldata.Style{})
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
		convert := func(format string) string {
			out, err := exec.Command(yanglint, "-t", "config", "-f", format, dir+"/test-shapes.yang", dir+"/test-added.yang", file).CombinedOutput()
			require.NoError(t, err, "%s\n%s", out, text)
			return string(out)
		}
		require.Equal(t, leaves, datatest.Leaves(t, model, convert("json")), text)
		json, err := decode(model, "<data>"+convert("xml")+"</data>")
		require.NoError(t, err)
		require.Equal(t, leaves, datatest.Leaves(t, model, string(json)))
	}
}

func TestEncode(t *testing.T) {
	model := datatest.Model(t, "test-rare")
	text, err := encode(t, model, datatest.Leaves(t, model,
		`{"scalars":{"password":"sesame","marker":[null]},"shapes":{"route":[{"test-shapes:metric":1,"by":"fibre","to":"x"}]}}`), xmldata.Style{Mask: "*"})
	require.NoError(t, err)
	assert.Equal(t, `<scalars xmlns="urn:lockstep:test-shapes"><password>*</password><marker/></scalars><shapes xmlns="urn:lockstep:test-shapes">`+
		`<route><to>x</to><by xmlns:test-added="urn:lockstep:test-added">test-added:fibre</by><metric>1</metric></route></shapes>`, text)

	_, err = encode(t, model, datatest.Leaves(t, model, `{"scalars":{"extra":{"a><b":"1"}}}`), xmldata.Style{})
	assert.ErrorContains(t, err, "no XML name")
}

const shapes = `xmlns="urn:lockstep:test-shapes"`

func TestDecodeTakesWhatDevicesSend(t *testing.T) {
	model := datatest.Model(t)
	for name, c := range map[string]struct{ xml, json string }{
		"a prefix from an ancestor": {`<data xmlns:x="urn:lockstep:test-added"><scalars ` + shapes + `><medium> x:fibre </medium></scalars></data>`, `{"scalars":{"medium":"fibre"}}`},
		"a prefix that is shadowed": {`<data xmlns:x="urn:lockstep:test-added"><scalars ` + shapes + `><same xmlns:x="urn:lockstep:test-shapes">x:copper</same><medium>x:fibre</medium></scalars></data>`,
			`{"scalars":{"medium":"fibre","same":"copper"}}`},
		"an undeclared prefix":  {`<data><scalars ` + shapes + `><medium>ad:fibre</medium></scalars></data>`, `{"scalars":{"medium":"fibre"}}`},
		"prefixed elements":     {`<nc:data xmlns:nc="urn:nc" xmlns:s="urn:lockstep:test-shapes"><s:scalars><s:i8>+07</s:i8></s:scalars></nc:data>`, `{"scalars":{"i8":7}}`},
		"a container in parts":  {`<data><scalars ` + shapes + `><i8>1</i8></scalars><scalars ` + shapes + `><u32>2</u32></scalars></data>`, `{"scalars":{"i8":1,"u32":2}}`},
		"CDATA and comments":    {`<?xml version="1.0" encoding="us-ascii"?><data><scalars ` + shapes + `><text>a<!-- b --><![CDATA[<c>]]></text></scalars></data>`, `{"scalars":{"text":"a<c>"}}`},
		"bytes that are no XML": {"<data><scalars " + shapes + "><text>caf\xe9\x03</text></scalars></data>", `{"scalars":{"text":"caf\ufffd\ufffd"}}`},
		"entries among siblings": {`<data><shapes ` + shapes + `><rule><name>b</name></rule><steps>y</steps><rule><name>a</name></rule><steps>x</steps></shapes></data>`,
			`{"shapes":{"rule":[{"name":"b"},{"name":"a"}],"steps":["y","x"]}}`},
	} {
		json, err := decode(model, c.xml)
		require.NoError(t, err, name)
		assert.Equal(t, datatest.Leaves(t, model, c.json), datatest.Leaves(t, model, string(json)), name)
	}
}

func TestDecodeTakesNothingBrokenForNoData(t *testing.T) {
	model := datatest.Model(t)
	for document, want := range map[string]string{
		`<data><scalars ` + shapes + `><i8>1</i8>`:             "ends inside",
		`<data><scalars ` + shapes + `></shapes></data>`:       "not open",
		`<data>hunter2</data>`:                                 "text where elements belong",
		`<data><x:scalars/></data>`:                            "does not declare",
		`<!DOCTYPE data [<!ENTITY a "b">]><data/>`:             "document type",
		`<data><a>&hunter2;</a></data>`:                        "malformed",
		"<data>" + strings.Repeat("<a>", 100*xmldata.MaxDepth): "nested more than",
	} {
		_, err := decode(model, document)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
	json, err := decode(model, `<data><scalars `+shapes+`><i8><b/></i8><new>1</new><text xmlns="urn:other">x</text></scalars><shapes `+shapes+`><rule/><rule><steps>1</steps></rule></shapes></data>`)
	require.NoError(t, err)
	var unread, skipped []leaf.Path
	gaps := tree.New(model).Take(nil, json, false)
	for _, u := range gaps.Unread {
		unread = append(unread, u.Path)
	}
	for _, s := range gaps.Skipped {
		skipped = append(skipped, s.Path())
	}
	assert.ElementsMatch(t, []leaf.Path{"/scalars/i8", "/shapes/rule"}, unread)
	assert.ElementsMatch(t, []leaf.Path{"/scalars/new", "/scalars/{urn:other}text"}, skipped)
}

// FuzzDecode requires that whatever is decoded is JSON, and that what the model takes of it can be written and read again.
func FuzzDecode(f *testing.F) {
	model := datatest.Model(f, "test-rare")
	f.Add(`<data><shapes ` + shapes + `><route><to>a</to><by xmlns:a="urn:lockstep:test-added">a:fibre</by></route><steps>1</steps><switch/></shapes></data>`)
	f.Add(`<data><scalars ` + shapes + ` xmlns:s="urn:lockstep:test-shapes"><pointer>/s:shapes/s:rule[s:name='a']</pointer><extra xmlns="urn:lockstep:test-rare"><a>1</a><a/></extra><blob>AA==</blob></scalars></data>`)
	f.Fuzz(func(t *testing.T, document string) {
		json, err := decode(model, document)
		if err != nil || json == nil {
			return
		}
		if _, err := rawjson.Parse(json); err != nil {
			require.Greater(t, strings.Count(document, "<"), rawjson.MaxDepth/2, "only depth can make it fail: %s", json)
			return
		}
		held := tree.New(model)
		held.Take(nil, json, false)
		if text, err := encode(t, model, held.Leaves(leaf.Root), xmldata.Style{}); err == nil {
			_, err = decode(model, "<data>"+text+"</data>")
			require.NoError(t, err, text)
		}
	})
}
