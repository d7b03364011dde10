package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/google/uuid"

	"github.com/lockstep-config/lockstep/internal/protocol/notice"
)

// OnNotices changes when there is something new to tell a webhook.
const OnNotices Topic = "notices"

// Audience returns the keys of the webhooks that want an event. It must not block.
type Audience func(notice.Event) []string

// SetAudience has each later step of this node leave its notices in the store, in the same database transaction.
func (s *Store) SetAudience(a Audience) { s.audience.Store(&a) }

func (s *State) post(notices []notice.Notice) {
	if len(notices) == 0 || s.audience.Load() == nil {
		return
	}
	for _, n := range notices {
		n.ID, n.Time = uuid.Must(uuid.NewV7()).String(), s.now
		for _, hook := range (*s.audience.Load())(n.Event) {
			s.sql.exec("INSERT INTO notices (hook, id, created, due, attempts, body) VALUES (?, ?, ?, ?, 0, ?)", hook, n.ID, s.now.UnixNano(), s.now.UnixNano(), encode(n))
			s.announce(OnNotices)
		}
	}
}

// Delivery is a notice on its way to one webhook.
type Delivery struct {
	ID, Body string
	// Attempts counts those before this one.
	Attempts int
}

// TakeNotice returns the notice that has been due longest for a webhook, or one without an ID.
// Unless Delivered is called, it is due again, for any node, once the lease is up.
func (s *Store) TakeNotice(ctx context.Context, hook string, lease time.Duration) (d Delivery, err error) {
	var waiting []string
	if err := s.read(ctx, "SELECT id FROM notices WHERE hook = ? LIMIT 1", row{hook}, column(&waiting)); err != nil || len(waiting) == 0 {
		return d, err
	}
	err = s.Step(ctx, func(state *State) error {
		state.sql.query("SELECT id, body, attempts FROM notices WHERE hook = ? AND due <= ? ORDER BY due, id LIMIT 1",
			row{hook, state.now.UnixNano()}, func(rows *sql.Rows) error { return rows.Scan(&d.ID, &d.Body, &d.Attempts) })
		if d.ID != "" {
			state.postpone(hook, d.ID, lease, d.Attempts+1)
		}
		return nil
	})
	return d, err
}

func (s *State) postpone(hook, id string, by time.Duration, attempts int) {
	s.sql.exec("UPDATE notices SET due = ?, attempts = ? WHERE hook = ? AND id = ?", s.now.Add(by).UnixNano(), attempts, hook, id)
}

// Undelivered makes a notice due again after some time.
func (s *Store) Undelivered(ctx context.Context, hook string, d Delivery, after time.Duration) error {
	return s.Step(ctx, func(state *State) error {
		state.postpone(hook, d.ID, after, d.Attempts+1)
		return nil
	})
}

// Delivered removes a notice.
func (s *Store) Delivered(ctx context.Context, hook string, d Delivery) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec("DELETE FROM notices WHERE hook = ? AND id = ?", hook, d.ID)
		return nil
	})
}

// DropNotices removes those that are older than age, and returns how many they were.
func (s *Store) DropNotices(ctx context.Context, age time.Duration) (dropped int64, err error) {
	err = s.Step(ctx, func(state *State) error {
		dropped = state.sql.exec("DELETE FROM notices WHERE created < ?", state.now.Add(-age).UnixNano())
		return nil
	})
	return dropped, err
}
