package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Lease is a running server's right to master targets. It lasts until another node finds it expired.
type Lease struct {
	Node rules.Node
	// Name stays the same when the server restarts.
	Name string
	// Fingerprint differs between nodes whose inventories or models do.
	Fingerprint string
	Expires     time.Time
	// Reloads is the latest call to reload that the node has answered, and Trouble says why it could not follow it.
	Reloads int64
	Trouble string
}

// ErrLeaseLost tells a node that the others have given it up, and share its targets.
var ErrLeaseLost = errors.New("the node's lease has ended")

const selectLeases = "SELECT node, name, fingerprint, expires, reloads, trouble FROM nodes ORDER BY name"

func scanLeases(leases *[]Lease) func(*sql.Rows) error {
	return func(rows *sql.Rows) error {
		var l Lease
		var nanos int64
		err := rows.Scan(&l.Node, &l.Name, &l.Fingerprint, &nanos, &l.Reloads, &l.Trouble)
		l.Expires = time.Unix(0, nanos)
		*leases = append(*leases, l)
		return err
	}
}

// Leases returns the running nodes, sorted by name.
func (s *Store) Leases(ctx context.Context) ([]Lease, error) {
	var leases []Lease
	err := s.read(ctx, selectLeases, nil, scanLeases(&leases))
	return leases, err
}

func (s *State) leases() []Lease {
	var leases []Lease
	s.sql.query(selectLeases, nil, scanLeases(&leases))
	return leases
}

func leased(leases []Lease, node rules.Node) bool {
	return slices.ContainsFunc(leases, func(l Lease) bool { return l.Node == node })
}

// Join takes a new lease, and ends that of an earlier run under the same name.
func (s *Store) Join(ctx context.Context, l Lease, ttl time.Duration) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec("DELETE FROM nodes WHERE name = ? OR ?", l.Name, !s.Shared())
		state.sql.exec("INSERT INTO nodes (node, name, fingerprint, expires) VALUES (?, ?, ?, ?)",
			string(l.Node), l.Name, l.Fingerprint, state.now.Add(ttl).UnixNano())
		state.announce(OnNodes)
		return nil
	})
}

// Renew extends a lease, ends the expired leases of others, and returns those that remain.
func (s *Store) Renew(ctx context.Context, l Lease, ttl time.Duration) (leases []Lease, err error) {
	err = s.Step(ctx, func(state *State) error {
		leases = state.leases()
		own := slices.IndexFunc(leases, func(other Lease) bool { return other.Node == l.Node })
		if own < 0 {
			return ErrLeaseLost
		}
		state.sql.exec("UPDATE nodes SET fingerprint = ?, expires = ? WHERE node = ?",
			l.Fingerprint, state.now.Add(ttl).UnixNano(), string(l.Node))
		// A node that is late itself judges nobody: the store was away for all of them.
		if leases[own].Expires.After(state.now) && state.sql.exec("DELETE FROM nodes WHERE expires < ?", state.now.UnixNano()) > 0 {
			state.announce(OnNodes)
		}
		leases = state.leases()
		return nil
	})
	return leases, err
}

// Leave ends a node's lease, and frees its targets at once.
func (s *Store) Leave(ctx context.Context, node rules.Node, targets []change.Target) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec("DELETE FROM nodes WHERE node = ?", string(node))
		state.release(node, targets)
		return nil
	})
}

// Release frees those of the targets that a node masters.
func (s *Store) Release(ctx context.Context, node rules.Node, targets []change.Target) error {
	return s.Step(ctx, func(state *State) error {
		state.release(node, targets)
		return nil
	})
}

func (s *State) release(node rules.Node, targets []change.Target) {
	for _, name := range targets {
		if s.Target(name).Master == node {
			rules.Assign(s, name, "")
		}
	}
	s.announce(OnNodes)
}

// Claim makes a node the master of those of the targets that no other running node masters.
func (s *Store) Claim(ctx context.Context, node rules.Node, targets []change.Target) (claimed []rules.Master, err error) {
	err = s.Step(ctx, func(state *State) error {
		leases := state.leases()
		if !leased(leases, node) {
			return ErrLeaseLost
		}
		for _, name := range targets {
			if t := state.Target(name); t.RenamedTo == "" && (t.Master == node || !leased(leases, t.Master)) {
				claimed = append(claimed, rules.Assign(state, name, node))
			}
		}
		return nil
	})
	return claimed, err
}
