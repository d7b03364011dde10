package store

import (
	"context"
	"time"
)

// Login is a session of the console.
type Login struct {
	Name string `json:"name"`
	// Proof is a digest of the user's password hash.
	Proof string `json:"proof,omitempty"`
	// Issuer and Groups are set instead after a login through OIDC.
	Issuer  string    `json:"issuer,omitempty"`
	Groups  []string  `json:"groups,omitempty"`
	Expires time.Time `json:"expires"`
}

// AddLogin keeps a session under the digest of its token, and drops those that have expired.
func (s *Store) AddLogin(ctx context.Context, digest string, l Login) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec("DELETE FROM logins WHERE expires < ?", time.Now().UnixNano())
		state.sql.exec("INSERT INTO logins (digest, expires, record) VALUES (?, ?, ?)", digest, l.Expires.UnixNano(), encode(l))
		return nil
	})
}

// Login returns a session or, if there is none, one that has long expired.
func (s *Store) Login(ctx context.Context, digest string) (l Login, err error) {
	err = s.read(ctx, "SELECT record FROM logins WHERE digest = ?", row{digest}, into(record[Login]{&l}))
	return l, err
}

// RemoveLogin ends a session, if it exists.
func (s *Store) RemoveLogin(ctx context.Context, digest string) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec("DELETE FROM logins WHERE digest = ?", digest)
		return nil
	})
}
