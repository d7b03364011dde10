package auth

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

func loadAuth(t *testing.T, section string) (*config.Config, error) {
	file := filepath.Join(t.TempDir(), "lockstep.yaml")
	require.NoError(t, os.WriteFile(file, []byte("targets: {}\nauth:\n  oidc:\n    issuer: https://id.example.net\n    audience: a\n"+section), 0o600))
	return config.Load(file)
}

func TestAMalformedSelectorIsRefusedWithItsLine(t *testing.T) {
	for _, entry := range []string{"role=", "=leaf", "role=leaf*", "role==leaf", "role=leaf,", "leaf1,leaf2", "role=leaf,spine1"} {
		_, err := loadAuth(t, "    groups:\n      ops: {read_only: ['"+entry+"']}\n")
		assert.ErrorContains(t, err, `lockstep.yaml:7: read_only: "`+entry+`" is neither`)
	}
}

func TestSecretsAreHiddenIfAnyEntrySaysSo(t *testing.T) {
	cfg, err := loadAuth(t, "    users: {ann: {read_write: ['*']}}\n    groups: {guests: {hide_secrets: true}, staff: {hide_secrets: false}}\n")
	require.NoError(t, err)
	issued := &tokens{OIDC: cfg.Security.Auth.OIDC}
	plain, guest := NewCaller("ann", issued.role("ann", []string{"staff"})), NewCaller("ann", issued.role("ann", []string{"guests", "staff"}))
	assert.False(t, plain.HidesSecrets())
	assert.True(t, guest.HidesSecrets())
	assert.False(t, plain.equal(guest), "a stream ends when this changes")
}

// arrived is a call whose request is there to be read.
type arrived struct {
	grpc.ServerStream
	ctx context.Context
}

func (a arrived) Context() context.Context { return a.ctx }
func (arrived) RecvMsg(any) error          { return nil }
func (arrived) SendMsg(any) error          { return nil }

func TestASingleCallIsJudgedWhenItsRequestArrives(t *testing.T) {
	call := func(handle func(secure func(), s grpc.ServerStream) error) error {
		g, err := NewGuard(config.Security{}, map[string]Access{"/t/Reload": Admin}, nil)
		require.NoError(t, err)
		secure := func() {
			require.NoError(t, g.Replace(config.Security{Auth: &config.Auth{Users: map[string]config.User{"ann": {}}}}))
		}
		return g.stream(nil, arrived{ctx: metadata.NewIncomingContext(t.Context(), nil)}, &grpc.StreamServerInfo{FullMethod: "/t/Reload"},
			func(_ any, s grpc.ServerStream) error { return handle(secure, s) })
	}
	assert.NoError(t, call(func(secure func(), s grpc.ServerStream) error {
		require.NoError(t, s.RecvMsg(nil))
		secure()
		assert.Never(t, func() bool { return s.Context().Err() != nil }, 50*time.Millisecond, 5*time.Millisecond)
		return s.SendMsg(nil)
	}))
	assert.True(t, failure.Unauthenticated.Is(call(func(secure func(), s grpc.ServerStream) error {
		secure()
		return s.RecvMsg(nil)
	})))
}
