package gateway

import (
	"encoding/json"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func TestEveryMethodHasARoute(t *testing.T) {
	for _, s := range services() {
		for m := range each(s.Methods().Len(), s.Methods().Get) {
			assert.True(t, slices.ContainsFunc(routes, func(r route) bool { return r.rpc() == m }), "add %s to routes", m.FullName())
			assert.False(t, m.IsStreamingClient(), "HTTP cannot carry the requests of %s", m.FullName())
			assert.Len(t, parameters(m.Input()), countParameters(m.Input()), "two parameters of %s have one name", m.FullName())
		}
	}
	for _, r := range routes {
		for _, name := range regexp.MustCompile(`\{(.*?)\}`).FindAllStringSubmatch(r.path, -1) {
			assert.Contains(t, parameters(r.rpc().Input()), name[1], r.path)
		}
	}
}

func countParameters(m protoreflect.MessageDescriptor) (count int) {
	for f := range fields(m) {
		if f.Message() != nil && !isTime(f.Message()) {
			count += countParameters(f.Message())
		} else if f != fileField(m) {
			count++
		}
	}
	return count
}

func TestTheDescriptionIsWhole(t *testing.T) {
	text, err := describe()
	require.NoError(t, err)
	var document struct {
		Components struct {
			Schemas map[string]struct{ Properties map[string]json.RawMessage }
		}
	}
	require.NoError(t, json.Unmarshal(text, &document))
	known := document.Components.Schemas
	for _, name := range regexp.MustCompile(`"#/components/schemas/(.*?)"`).FindAllSubmatch(text, -1) {
		assert.Contains(t, known, string(name[1]))
	}
	assert.JSONEq(t, `{"type": "integer"}`, string(known["Transaction"].Properties["index"]))
	assert.NotContains(t, string(known["Edit"].Properties["new"]), "string")
	assert.Len(t, regexp.MustCompile(`"operationId"`).FindAll(text, -1), len(routes))
}
