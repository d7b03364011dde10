package auth

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
)

func TestSessions(t *testing.T) {
	t.Run("on SQLite", func(t *testing.T) {
		st := openStore(t, filepath.Join(t.TempDir(), "lockstep.db"))
		testSessions(t, st, st)
	})
	t.Run("across nodes", func(t *testing.T) {
		database := pgtest.Start(t).Database(t)
		testSessions(t, openStore(t, database), openStore(t, database))
	})
}

func openStore(t *testing.T, location string) *store.Store {
	st, err := store.Open(t.Context(), location, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, st.Close()) })
	return st
}

func testSessions(t *testing.T, first, second *store.Store) {
	hash := func() string {
		text, err := bcrypt.GenerateFromPassword([]byte("right"), bcrypt.MinCost)
		require.NoError(t, err)
		return string(text)
	}
	ann := config.User{PasswordHash: hash(), Role: config.Role{ReadWrite: []string{"*"}}}
	node := func(st *store.Store, user config.User, lifetime time.Duration) *Guard {
		g, err := NewGuard(config.Security{Auth: &config.Auth{Users: map[string]config.User{"ann": user}, SessionLifetime: lifetime}}, map[string]Access{"/m": Read}, nil)
		require.NoError(t, err)
		g.KeepSessions(st)
		return g
	}
	visit := func(g *Guard, s Session) (Caller, error) {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.AddCookie(&http.Cookie{Name: SessionCookie(r), Value: s.Token})
		ctx, err := g.Admit(r)
		return From(ctx), err
	}
	ended := func(g *Guard, s Session, why string) {
		t.Helper()
		_, err := visit(g, s)
		require.True(t, failure.Unauthenticated.Is(err), "%s: %v", why, err)
	}
	one, other := node(first, ann, 0), node(second, ann, 0)
	s, err := one.LogIn(t.Context(), "ann", "right")
	require.NoError(t, err)
	require.WithinDuration(t, time.Now().Add(defaultSessionLifetime), s.Expires, time.Hour)
	caller, err := visit(other, s)
	require.NoError(t, err)
	require.True(t, caller.Admin())

	caller, err = visit(node(second, config.User{PasswordHash: ann.PasswordHash, Role: config.Role{ReadOnly: []string{"*"}}}, 0), s)
	require.NoError(t, err)
	require.False(t, caller.CanWrite("leaf1"), "a session has the role that is in force")
	ended(node(second, config.User{PasswordHash: hash(), Role: ann.Role}, 0), s, "a new password")
	ended(other, Session{Token: digestOf(s.Token)}, "what the store holds")
	_, err = other.admit(metadata.NewIncomingContext(t.Context(), metadata.Pairs(sessionKey, s.Token)), "/m")
	require.True(t, failure.Unauthenticated.Is(err), "only the HTTP listener passes on a session: %v", err)

	require.NoError(t, other.LogOut(t.Context(), s.Token))
	ended(one, s, "a logout")
	s, err = node(first, ann, time.Nanosecond).LogIn(t.Context(), "ann", "right")
	require.NoError(t, err)
	ended(other, s, "expiry")
}
