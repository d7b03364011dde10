package e2e

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/oidctest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestClientTokens(t *testing.T) {
	t.Parallel()
	ca, issuer := certtest.NewCA(t), oidctest.Start(t)
	server := ca.Issue(t, "server")
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("a"), Config: fmt.Sprintf(`
tls: {cert: %q, key: %q}
auth:
  oidc: {issuer: %q, ca: %q, audience: %s, name_claim: email, users: {ann@example.net: {read_write: [a]}}}`,
		server.CertFile, server.KeyFile, issuer.URL, issuer.CAFile, oidctest.Audience)})
	address, token := bed.Addresses().GNMI, issuer.Token(t, nil)
	with := func(token func() (string, error)) *starter.Client {
		return dial(t, address, starter.Config{TLS: &tls.Config{RootCAs: ca.Pool()}, Token: func(context.Context) (string, error) { return token() }})
	}

	t.Run("the command line takes one as people save it", func(t *testing.T) {
		for _, flags := range [][]string{
			{"--token", token}, {"--token", "Bearer " + token}, {"--token-file", tempFile(t, "token", "\uFEFF"+token+" \r\n")},
		} {
			tx := runJSON[starter.Transaction](t, bed, append(flags, "--tls-ca", ca.CertFile, "set", "a", hostnamePath, "x")...)
			assert.Equal(t, "ann@example.net", tx.Caller)
		}
		r := testbed.Exec(t, []string{"LOCKSTEP_SERVER=" + address, "LOCKSTEP_TLS_CA=" + ca.CertFile, "LOCKSTEP_TOKEN=" + token}, testbed.Binary(t), "log")
		assert.Contains(t, r.Stdout, "ann@example.net", r.Stderr)
	})
	t.Run("and says what is wrong with it", func(t *testing.T) {
		for want, flags := range map[string][]string{
			"expired":             {"--token", issuer.Token(t, oidctest.Claims{"exp": 1})},
			"0 words":             {"--token-file", tempFile(t, "token", "\n")},
			"a control character": {"--token", "a\x01b"},
			"a line break":        {"--username", "ann", "--password-file", tempFile(t, "password", "two\nlines\n")},
			"no such file":        {"--token-file", "absent"},
		} {
			assert.Contains(t, runRefused(t, bed, append(flags, "--tls-ca", ca.CertFile, "log")...), want)
		}
	})
	t.Run("a source that fails", func(t *testing.T) {
		_, err := with(func() (string, error) { return "", errors.New("not logged in") }).Targets(patientContext(t))
		requireCode(t, codes.Unauthenticated, err, "no token")
		assert.ErrorContains(t, err, "not logged in")
	})
	t.Run("a stream goes on with the next token", func(t *testing.T) {
		var asked atomic.Int32
		renewed, ctx := make(chan struct{}), patientContext(t)
		short := issuer.Token(t, oidctest.Claims{"exp": time.Now().Add(4 * time.Second).Unix()})
		follower := with(func() (string, error) {
			switch asked.Add(1) {
			case 1:
				return short, nil
			case 2:
				close(renewed)
			}
			return token, nil
		})
		seen, ended := errors.New("seen"), make(chan error, 1)
		go func() {
			ended <- follower.Follow(ctx, starter.Query{Path: domainPath}, 0, func(starter.Transaction) error { return seen })
		}()
		select {
		case <-renewed:
		case err := <-ended:
			require.Fail(t, "it ended with its token", err)
		}
		_, err := with(func() (string, error) { return token, nil }).Apply(ctx, setRequest(domainPath, "later", "a"))
		require.NoError(t, err)
		require.ErrorIs(t, <-ended, seen)
	})
}
