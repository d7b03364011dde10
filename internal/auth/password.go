package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"strings"
	"sync/atomic"

	"golang.org/x/crypto/bcrypt"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// maxPassword is as much as bcrypt reads.
const maxPassword = 72

func unprintable(r rune) bool { return r < ' ' || r > '~' }

// HashPassword returns a user's password_hash. It refuses a password that gRPC metadata cannot carry.
func HashPassword(password string) (string, error) {
	if password == "" || len(password) > maxPassword || strings.ContainsFunc(password, unprintable) {
		return "", failure.Invalid.Errorf("a password has 1 to %d printable ASCII characters", maxPassword)
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}

// passwords checks usernames and passwords. gNMI sends them with every call, and bcrypt is slow
// on purpose, so each user's last good password is remembered as a salted SHA-256.
type passwords struct {
	users map[string]*user
	decoy []byte // checked for an unknown user, so that the delay does not tell which names exist
	salt  string
	turn  chan struct{} // one bcrypt at a time, so that guessing cannot take every core
}

type user struct {
	config.User
	verified atomic.Pointer[[sha256.Size]byte]
}

func (u *user) remembers(sum [sha256.Size]byte) bool {
	if u == nil {
		return false
	}
	verified := u.verified.Load()
	return verified != nil && subtle.ConstantTimeCompare(verified[:], sum[:]) == 1
}

func newPasswords(users map[string]config.User) *passwords {
	p := &passwords{users: map[string]*user{}, salt: rand.Text(), turn: make(chan struct{}, 1)}
	for name, u := range users {
		p.users[name], p.decoy = &user{User: u}, []byte(u.PasswordHash)
	}
	return p
}

func (p *passwords) verify(ctx context.Context, name, password string) (Caller, error) {
	u, sum := p.users[name], sha256.Sum256([]byte(p.salt+password))
	if !u.remembers(sum) {
		select {
		case p.turn <- struct{}{}:
			defer func() { <-p.turn }()
		case <-ctx.Done():
			return Caller{}, failure.Unavailable.Errorf("too many passwords are waiting to be checked")
		}
		// A call ahead in the queue may have brought the same password.
		if !u.remembers(sum) && !p.compare(u, password) {
			return Caller{}, failure.Unauthenticated.Errorf("wrong username or password")
		}
		u.verified.Store(&sum)
	}
	return NewCaller(name, u.Role), nil
}

func (p *passwords) compare(u *user, password string) bool {
	hash := p.decoy
	if u != nil {
		hash = []byte(u.PasswordHash)
	}
	return bcrypt.CompareHashAndPassword(hash, []byte(password)) == nil && u != nil && len(password) <= maxPassword
}
