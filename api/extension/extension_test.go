package extension_test

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/api/extension"
)

func TestStrategyOnTheWire(t *testing.T) {
	for payload, strategy := range map[string]extension.Strategy{
		"":                 {},
		"\x08\x01":         {Synchronous: true},
		"\x10\x01":         {Serializable: true},
		"\x08\x01\x10\x01": {Synchronous: true, Serializable: true},
	} {
		encoded := strategy.Extension().GetRegisteredExt()
		require.EqualValues(t, 111, encoded.Id)
		require.Equal(t, payload, string(encoded.Msg))
		const unknownField = "\x1a\x01x"
		parsed, err := extension.ParseStrategy([]byte(unknownField + payload))
		require.NoError(t, err)
		require.Equal(t, strategy, parsed)
	}
	for _, malformed := range []string{"\x08", "\x08\x02", "\x10\x02", "\x0a\x00", "\x00\x01", "\xff"} {
		_, err := extension.ParseStrategy([]byte(malformed))
		require.Error(t, err, "%q", malformed)
	}
}

func TestInfoOnTheWire(t *testing.T) {
	info := extension.Info{ID: "id", Index: 300}
	require.EqualValues(t, 110, info.Extension().GetRegisteredExt().Id)
	require.Equal(t, "\x0a\x02id\x10\xac\x02", string(info.Extension().GetRegisteredExt().Msg))

	others := []*gnmi_ext.Extension{{}, extension.Strategy{}.Extension()}
	found, err := extension.FindInfo(append(others, info.Extension()))
	require.NoError(t, err)
	require.Equal(t, info, found)
	_, err = extension.FindInfo(others)
	require.Error(t, err)
}
