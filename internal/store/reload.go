package store

import "context"

// OnReload changes when an operator asks all nodes to reload, and when one of them has answered.
const OnReload Topic = "reload"

// Reloads returns how often all nodes have been asked to reload.
func (s *Store) Reloads(ctx context.Context) (count int64, err error) {
	err = s.read(ctx, "SELECT reloads FROM counters", nil, into(&count))
	return count, err
}

// AskToReload asks all nodes to read their configuration files again, and returns the number of that call.
func (s *Store) AskToReload(ctx context.Context) (count int64, err error) {
	err = s.Step(ctx, func(st *State) error {
		st.sql.exec("UPDATE counters SET reloads = reloads + 1")
		st.sql.query("SELECT reloads FROM counters", nil, into(&count))
		st.announce(OnReload)
		return nil
	})
	return count, err
}

// Reloaded records a node's answer to such a call, and the fingerprint of the inventory that it has now.
func (s *Store) Reloaded(ctx context.Context, answer Lease) error {
	return s.Step(ctx, func(st *State) error {
		st.sql.exec("UPDATE nodes SET reloads = ?, trouble = ?, fingerprint = ? WHERE name = ?", answer.Reloads, answer.Trouble, answer.Fingerprint, answer.Name)
		st.announce(OnReload, OnNodes)
		return nil
	})
}
