package simcli_test

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"
)

func TestNETCONF(t *testing.T) {
	models := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(models, "m.yang"), []byte(`module m { namespace "urn:m"; }`), 0o600))
	address := simulate(t, "--protocol", "netconf", "--models", models)[0].Address
	require.NoError(t, execute(t.Context(), io.Discard, "fault", address, "alter", "/c/kept", "a<b"))
	client, err := ssh.Dial("tcp", address, &ssh.ClientConfig{HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	require.NoError(t, err)
	defer client.Close()
	channel, _, err := client.OpenChannel("session", nil)
	require.NoError(t, err)
	_, err = channel.SendRequest("subsystem", true, []byte("\x00\x00\x00\x07netconf"))
	require.NoError(t, err)

	// An attribute "operation" without its namespace deletes nothing.
	_, err = io.WriteString(channel, strings.Join([]string{`<hello/>`,
		`<rpc><edit-config><target><candidate/></target><config><c xmlns="urn:m"><kept operation="delete">a&lt;b</kept><new>1</new></c></config></edit-config></rpc>`,
		`<rpc><commit/></rpc>`, `<rpc><get-config><source><running/></source></get-config></rpc>`, `<rpc><close-session/></rpc>`, "",
	}, "]]>]]>"))
	require.NoError(t, err)
	said, err := io.ReadAll(channel)
	require.NoError(t, err)
	require.Contains(t, string(said), "urn:m?module=m")
	require.Contains(t, string(said), `<c xmlns="urn:m"><kept>a&lt;b</kept><new>1</new></c>`)

	require.ErrorContains(t, execute(t.Context(), io.Discard, "--protocol", "telnet"), "use gnmi or netconf")
}
