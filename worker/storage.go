package worker

import (
	"context"
	"errors"
	"log/slog"

	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
)

func (n *Node) lockData(context.Context) error {
	if n.options.Store != "" && n.options.Temporal.Address != "" {
		return nil
	}
	unlock, err := datadir.Lock(n.options.Data)
	if err == nil {
		n.undo = append(n.undo, unlock)
	}
	return err
}

func (n *Node) openStore(ctx context.Context) (err error) {
	location := n.options.Store
	if location == "" {
		location = datadir.Store(n.options.Data)
	} else if !store.IsPostgres(location) {
		return errors.New("--store takes a postgres:// URL; for SQLite, give --data")
	}
	if n.store, err = store.Open(ctx, location, n.observe); err == nil {
		n.undo = append(n.undo, n.store.Close)
	}
	return err
}

// observe passes on what this node has made durable.
func (n *Node) observe(events []rules.Event) {
	n.metrics.Observe(events)
	n.moved.Observe(events)
	for _, e := range events {
		level := slog.LevelDebug
		switch e.Kind {
		case rules.EventRefuse, rules.EventStick, rules.EventResist:
			level = slog.LevelWarn
		case rules.EventUndo, rules.EventEnd:
			level = slog.LevelInfo
		}
		if n.log.Enabled(context.Background(), level) {
			n.log.LogAttrs(context.Background(), level, string(e.Kind), attributes(e)...)
		}
	}
}

func attributes(e rules.Event) []slog.Attr {
	var attrs []slog.Attr
	if e.Index != 0 {
		attrs = append(attrs, slog.Uint64("index", uint64(e.Index)))
	}
	if e.Target != "" {
		attrs = append(attrs, slog.String("target", string(e.Target)))
	}
	if e.Term != 0 {
		attrs = append(attrs, slog.Uint64("term", uint64(e.Term)))
	}
	if e.Status != "" {
		attrs = append(attrs, slog.String("status", string(e.Status)))
	}
	return attrs
}
