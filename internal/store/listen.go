package store

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// channel carries the changed topics between the nodes of one PostgreSQL database.
	channel = "lockstep"
	// maxNotification is PostgreSQL's limit on a payload.
	maxNotification = 7999
	// listenCheck is how often a quiet connection is checked, and a lost one made again.
	listenCheck = time.Second
)

func notification(topics []Topic) string {
	if payload := encode(topics); len(payload) <= maxNotification {
		return payload
	}
	return encode([]Topic{everything})
}

// listen wakes this node's watchers for other nodes' writes, until ctx ends.
func (s *Store) listen(ctx context.Context, location string) {
	for {
		// The error needs no report of its own: the writer meets the same trouble, and returns it to its callers.
		_ = s.listenOnce(ctx, location)
		select {
		case <-ctx.Done():
			return
		case <-time.After(listenCheck):
		}
	}
}

func (s *Store) listenOnce(ctx context.Context, location string) error {
	config, err := postgresConfig(location)
	if err != nil {
		return err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer within(context.WithoutCancel(ctx), listenCheck, conn.Close) //nolint:errcheck // It is past use either way.
	if err := within(ctx, postgresPatience, func(ctx context.Context) error {
		_, err := conn.Exec(ctx, "LISTEN "+channel)
		return err
	}); err != nil {
		return err
	}
	s.watches.wake([]Topic{everything}) // for what was written while nobody listened
	for err == nil {
		err = within(ctx, listenCheck, func(ctx context.Context) error { return s.receive(ctx, conn) })
		if errors.Is(err, context.DeadlineExceeded) {
			// A server that is no longer the primary still answers, and announces nothing.
			err = within(ctx, postgresPatience, func(ctx context.Context) error { return config.ValidateConnect(ctx, conn.PgConn()) })
		}
	}
	return err
}

func (s *Store) receive(ctx context.Context, conn *pgx.Conn) error {
	n, err := conn.WaitForNotification(ctx)
	if err != nil {
		return err
	}
	var topics []Topic
	if err := json.Unmarshal([]byte(n.Payload), &topics); err != nil {
		return err
	}
	s.watches.wake(topics)
	return nil
}

func within(ctx context.Context, limit time.Duration, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return do(ctx)
}
