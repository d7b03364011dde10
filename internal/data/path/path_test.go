package path_test

import (
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
)

var spellings = map[string]string{
	"":                     "/",
	"/":                    "/",
	"openconfig:/a":        "/a",
	"rfc7951:m:a":          "/m:a",
	"openconfig:/":         "/",
	"m:/a/b":               "/m:a/b",
	"m:/m:a":               "/m:a",
	"m:a":                  "/m:a",
	"a[k=x:/y]":            "/a[k=x:/y]",
	"a/m:b/":               "/a/m:b",
	"/a[z=1][b=2]/c":       "/a[b=2][z=1]/c",
	"/a[k=Ethernet1/1]":    "/a[k=Ethernet1/1]",
	`/a[k=[x=\]\\]`:        `/a[k=[x=\]\\]`,
	`/a[k=\x]`:             "/a[k=x]",
	"/a[k=]/*/.../b[k=é ]": "/a[k=]/*/.../b[k=é ]",
}

func TestParseAndString(t *testing.T) {
	for text, want := range spellings {
		p, err := path.Parse(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, p.String())
	}
	p, err := path.Parse(`/a[k=x/\]]/b`)
	require.NoError(t, err)
	assert.Equal(t, path.Path{{Name: "a", Keys: []path.Key{{Name: "k", Value: "x/]"}}}, {Name: "b"}}, p)
}

func TestParseRefuses(t *testing.T) {
	for text, want := range map[string]string{
		"m:/": "name one of", "m:/*": "name one of", "m:/n:a": "not the module",
		"//a": "name is empty", "/a//b": "name is empty", "/[k=1]": "name is empty", "/a]": "has one of",
		"/a[k]": "[name=value]", "/a[=1]": "key's name", "/a[k=1": `missing "]"`, `/a[k=1\]`: `missing "]"`,
		"/a[k=1]b": `expected "/" or "["`, "/a[k=1][k=2]": "given twice",
	} {
		_, err := path.Parse(text)
		assert.ErrorContains(t, err, want, text)
		assert.True(t, failure.Invalid.Is(err), text)
	}
}

func TestDepthIsLimited(t *testing.T) {
	deepest, err := path.Parse(strings.Repeat("/a", path.MaxDepth))
	require.NoError(t, err)
	_, err = path.Parse(deepest.String() + "/a")
	assert.True(t, failure.OverLimit.Is(err))
	_, err = path.FromProto(deepest[:1].Proto(), deepest.Proto())
	assert.True(t, failure.OverLimit.Is(err))
}

func TestFromProto(t *testing.T) {
	prefix := &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "a", Key: map[string]string{"z": "]", "b": "2"}}}}
	p, err := path.FromProto(prefix, &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "c"}}})
	require.NoError(t, err)
	assert.Equal(t, `/a[b=2][z=\]]/c`, p.String())

	_, err = path.FromProto(nil, &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "a/b"}}})
	assert.True(t, failure.Invalid.Is(err))
	_, err = path.FromProto(nil, &gnmi.Path{Elem: []*gnmi.PathElem{nil}})
	assert.True(t, failure.Invalid.Is(err))
	_, err = path.FromProto(nil, &gnmi.Path{Element: []string{"a"}}) //nolint:staticcheck // The deprecated field is under test.
	assert.True(t, failure.Unimplemented.Is(err))
}

// FuzzParse checks that a path survives both of its encodings.
func FuzzParse(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := path.Parse(text)
		if err != nil {
			return
		}
		again, err := path.Parse(p.String())
		require.NoError(t, err)
		require.Equal(t, p, again)
		again, err = path.FromProto(nil, p.Proto())
		require.NoError(t, err)
		require.Equal(t, p.String(), again.String())
	})
}
