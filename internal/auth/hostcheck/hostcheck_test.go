package hostcheck_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/auth/hostcheck"
)

func TestProtect(t *testing.T) {
	const loopback, everywhere = "127.0.0.1", "0.0.0.0"
	listed := []string{"Lab.Example.net:443"}
	for _, c := range []struct {
		listener     string
		listed       []string
		host, origin string
		passes       bool
	}{
		{loopback, nil, "127.0.0.1:8233", "", true},
		{loopback, nil, "LOCALHOST.:9000", "http://localhost:9000", true},
		{loopback, nil, "[::1]", "http://[::1]:8233", true},
		{loopback, nil, "other.example:8233", "", false},
		{loopback, nil, "other.example:8233", "http://other.example:8233", false},
		{loopback, nil, "localhost.other.example", "", false},
		{loopback, nil, "127.0.0.1.other.example", "", false},
		{loopback, nil, "0.0.0.0:8233", "", false},
		{loopback, nil, "localhost:8233", "http://other.example", false},
		{loopback, nil, "localhost:8233", "null", false},
		{loopback, listed, "lab.example.net", "https://lab.example.net", true},
		{loopback, listed, "localhost", "https://lab.example.net", true},
		{loopback, listed, "x.lab.example.net", "", false},
		{everywhere, nil, "node1:8233", "http://node1:8233", true},
		{everywhere, nil, "node1:8233", "http://other.example", false},
		{everywhere, listed, "node1:8233", "", false},
		{everywhere, listed, "192.0.2.1:8233", "http://192.0.2.1:8233", true},
		{everywhere, listed, "192.0.2.1:8233", "http://192.0.2.2", false},
	} {
		names, err := hostcheck.Parse(c.listed)
		require.NoError(t, err)
		request, answer, passed := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder(), false
		request.Host = c.host
		request.Header.Set("Origin", c.origin)
		names.Protect(&net.TCPAddr{IP: net.ParseIP(c.listener)}, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { passed = true })).ServeHTTP(answer, request)
		assert.Equal(t, c.passes, passed, c)
		assert.Equal(t, !c.passes, answer.Code == http.StatusForbidden, c)
	}
}

func TestParseRefusesWhatIsNoName(t *testing.T) {
	for _, host := range []string{"", "*", "*.example.net", "https://lab.example.net", "a b"} {
		_, err := hostcheck.Parse([]string{host})
		assert.ErrorContains(t, err, "not a host name", host)
	}
}
