package rawjson_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

func TestParseRefuses(t *testing.T) {
	nested := func(depth int) []byte { return []byte(strings.Repeat("[", depth) + strings.Repeat("]", depth)) }
	_, err := rawjson.Parse(nested(128))
	require.NoError(t, err)
	for _, depth := range []int{129, 1000000} {
		_, err = rawjson.Parse(nested(depth))
		assert.True(t, failure.OverLimit.Is(err))
	}
	for _, text := range []string{"", " ", `{"a"`, `"a\`, "1 2", "\"\xff\""} {
		_, err = rawjson.Parse([]byte(text))
		assert.True(t, failure.Invalid.Is(err), text)
	}
}

func decode(v rawjson.Value) any {
	switch v.Kind() {
	case rawjson.Object:
		members := map[string]any{}
		for name, member := range v.Members() {
			members[name] = decode(member)
		}
		return members
	case rawjson.Array:
		elements := []any{}
		for element := range v.Elements() {
			elements = append(elements, decode(element))
		}
		return elements
	case rawjson.String:
		return rawjson.Quote(v.Text()).Text()
	case rawjson.Number:
		return json.Number(v)
	case rawjson.Bool:
		return v == "true"
	}
	return nil
}

// FuzzParse checks that walking a value finds what encoding/json does.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{` { "a" : [ 1.10 , true,null, { } ,[ ]] , "b\"]" : "\\\u00e9}\n" } `, `-1e3`, `""`, `[[null],0]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := rawjson.Parse([]byte(text))
		if err != nil {
			return
		}
		var want any
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		require.NoError(t, decoder.Decode(&want))
		require.Equal(t, want, decode(v))
	})
}
