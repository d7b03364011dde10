package profile_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

func TestYAMLOverridesOnlyWhatItMentions(t *testing.T) {
	p, err := profile.Named("cisco-iosxe")
	require.NoError(t, err)
	require.NoError(t, yaml.Unmarshal([]byte("{leaves: scalar, get_type: config, keepalive: 5m}"), &p))
	require.Equal(t, profile.Profile{Origin: "rfc7951", QualifyPaths: true, GetType: profile.GetConfig, Keepalive: 5 * time.Minute}, p)
	require.ErrorContains(t, yaml.Unmarshal([]byte("ordered_lists: sort"), &p), "replace, recreate")
	_, err = profile.Named("junos")
	require.ErrorContains(t, err, "juniper")
}

func TestPinReadsWhatOpenSSLPrints(t *testing.T) {
	var pin profile.Pin
	require.NoError(t, pin.UnmarshalText([]byte(strings.Repeat("AB:", 31)+"AB")))
	require.Equal(t, strings.Repeat("ab", 32), pin.String())
	for _, bad := range []string{"abcd", strings.Repeat("zz", 32), strings.Repeat("00", 32)} {
		require.Error(t, pin.UnmarshalText([]byte(bad)), bad)
	}
}

func TestPasswordNeverPrints(t *testing.T) {
	e := profile.Endpoint{Username: "admin", Password: "hunter2"}
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %s %q", e, e, e, e.Password, e.Password)
	require.NoError(t, json.NewEncoder(&out).Encode(e))
	require.NoError(t, yaml.NewEncoder(&out).Encode(e))
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "endpoint", e, "password", e.Password)
	require.Contains(t, out.String(), "admin")
	require.NotContains(t, out.String(), "hunter2")
}
