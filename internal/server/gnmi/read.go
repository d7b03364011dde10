package gnmi

import (
	"context"
	"errors"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// readers is how many queries of one request are answered at once.
const readers = 16

// each runs work for every query, a few at a time, until one fails.
func (s *Server) each(ctx context.Context, queries []*query, work func(context.Context, int, *query) error) error {
	if len(queries) == 1 {
		return work(ctx, 0, queries[0])
	}
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(readers)
	for n := 0; n < len(queries) && working.Err() == nil; n++ {
		group.Go(s.surviving(func() error { return work(working, n, queries[n]) }))
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// find returns what the query matches in configuration, with the defaults in use.
func (q *query) find(config *tree.Tree) []tree.Match {
	return config.Find(q.pattern, tree.View{Defaults: true, Depth: q.depth})
}

// findIn is find among leaves. Those that a changed model no longer accepts are left out.
func (q *query) findIn(leaves []leaf.Leaf) []tree.Match {
	config, _ := tree.FromLeaves(q.device.Model, leaves)
	return q.find(config)
}

// stored reads a query's configuration at a revision, and keeps no transaction waiting.
func (s *Server) stored(ctx context.Context, q *query, at rules.Revision) ([]tree.Match, error) {
	leaves, err := s.history.Read(ctx, q.device.Name, q.scope, at)
	if err != nil {
		return nil, err
	}
	return q.findIn(leaves), nil
}

// cached is stored, from the target's tree unless that has moved past the revision.
func (s *Server) cached(ctx context.Context, q *query, at rules.Revision) (matches []tree.Match, err error) {
	var moved bool
	err = s.core.Trees.Read(ctx, q.device, func(config *tree.Tree, written rules.Revision) error {
		if moved = written > at; !moved {
			matches = q.find(config)
		}
		return nil
	})
	if moved {
		return s.stored(ctx, q, at)
	}
	return matches, err
}

// deviceState reads a query's state from its device.
func (s *Server) deviceState(ctx context.Context, q *query, kind gnmi.GetRequest_DataType) (matches []tree.Match, err error) {
	err = s.core.Fleet.Read(ctx, q.device, func(conn device.Conn) error {
		held, err := conn.Get(ctx, q.elems, kind)
		if err == nil {
			matches = held.Find(q.pattern, tree.View{Depth: q.depth})
		}
		return err
	})
	return matches, q.deviceError(err)
}

// deviceError names the target. A refusal keeps the device's code, and any other error means that it is away.
func (q *query) deviceError(err error) error {
	if _, ours := failure.KindOf(err); ours || err == nil {
		return err
	}
	if refusal, ok := errors.AsType[*device.Refusal](err); ok {
		return failure.Kind(refusal.Code).Errorf("%s refused to read %.500s: %s", q.device.Name, q.elems, refusal.Text)
	}
	return failure.Unavailable.Errorf("%s is unreachable: %w", q.device.Name, err)
}

// availableState is deviceState for a request that also takes configuration. Unless the query needs
// the device, it does without one that fails, or that would use up the caller's deadline.
func (s *Server) availableState(ctx context.Context, q *query) ([]tree.Match, error) {
	if q.needsDevice() {
		return s.deviceState(ctx, q, gnmi.GetRequest_STATE)
	}
	asking := ctx
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		asking, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	matches, _ := s.deviceState(asking, q, gnmi.GetRequest_STATE)
	return matches, ctx.Err()
}
