package gnmi

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// answerGrowth is how many times the limit of a request a Get's answer may take.
const answerGrowth = 4

// getCall is one Get.
type getCall struct {
	*Server
	kind      gnmi.GetRequest_DataType
	candidate string
	at        rules.Revision
	// compatible is set when the answer is shaped as onos-config's, which leaves state to the device.
	compatible bool
	// room is how many more bytes the answer may take.
	room atomic.Int64
}

// Get answers each path with one notification or, if its target is a selector, with one for each target that has data.
// All configuration in the answer is of one revision.
func (s *Server) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	ext, err := s.readExtensions(ctx, req.GetExtension(), "Get", modelsExtension, strategyExtension, depthExtension)
	if err != nil {
		return nil, err
	}
	r, err := s.newResolver(ctx, req.GetPrefix(), req.GetEncoding(), req.GetUseModels(), ext.depth)
	if err != nil {
		return nil, err
	}
	if _, known := gnmi.GetRequest_DataType_name[int32(req.GetType())]; !known {
		return nil, failure.Invalid.Errorf("%d is not a type of data", req.GetType())
	}
	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gnmi.Path{nil} // The prefix is the path.
	}
	if len(paths) == 1 && asksForTargets(req.GetPrefix(), paths[0]) {
		return s.listTargets(ctx, req.GetPrefix(), r.view)
	}
	groups := make([][]*query, len(paths))
	for n, p := range paths {
		if groups[n], err = r.resolve(ctx, p); err != nil {
			return nil, err
		}
	}
	call := &getCall{Server: s, kind: req.GetType(), at: store.Latest}
	call.compatible = s.core.Inventory.Current().Onos.CompatibleGet && call.readsConfig()
	if call.candidate, err = header(ctx, candidate.MetadataKey); err != nil {
		return nil, err
	}
	if ext.strategy != nil && ext.strategy.Synchronous {
		if err := s.awaitApplied(ctx, slices.Concat(groups...)); err != nil {
			return nil, err
		}
	}
	return call.answer(ctx, groups)
}

// answer takes the queries of each path.
func (g *getCall) answer(ctx context.Context, groups [][]*query) (resp *gnmi.GetResponse, err error) {
	queries := slices.Concat(groups...)
	if len(queries) > 1 {
		if _, g.at, err = g.core.Store.Revisions(ctx); err != nil {
			return nil, err
		}
	}
	g.room.Store(answerGrowth * int64(g.core.Inventory.Current().Limits.RequestSize))
	answers := make([]*gnmi.Notification, len(queries))
	if err := g.each(ctx, queries, func(ctx context.Context, n int, q *query) (err error) {
		answers[n], err = g.notify(ctx, q)
		return err
	}); err != nil {
		return nil, err
	}
	resp = &gnmi.GetResponse{}
	for _, group := range groups {
		found := slices.DeleteFunc(answers[:len(group)], func(n *gnmi.Notification) bool { return len(n.Update) == 0 })
		if len(found) == 0 && g.compatible {
			found = []*gnmi.Notification{group[0].echo(nil)}
		} else if len(found) == 0 {
			return nil, group[0].wrap(failure.NotFound.Errorf("there is no data"))
		}
		resp.Notification, answers = append(resp.Notification, found...), answers[len(group):]
	}
	return resp, nil
}

func (g *getCall) notify(ctx context.Context, q *query) (*gnmi.Notification, error) {
	n := q.notification(time.Now())
	config, err := g.config(ctx, q)
	if err != nil {
		return nil, err
	}
	state, err := g.state(ctx, q)
	if err != nil {
		return nil, err
	}
	if q.encoding == gnmi.Encoding_PROTO {
		for d := range q.data(leavesOf(config)) {
			n.Update = append(n.Update, q.leafUpdate(d))
		}
		for d := range q.stateData(state) {
			n.Update = append(n.Update, q.leafUpdate(d))
		}
	} else if matches := q.combine(config, state); g.compatible && len(matches) > 0 {
		whole, err := q.fromRoot(matches)
		if err != nil {
			return nil, err
		}
		n = q.echo(whole)
	} else {
		for _, m := range matches {
			n.Update = append(n.Update, q.subtreeUpdate(m))
		}
	}
	if g.room.Add(-int64(proto.Size(n))) < 0 {
		return nil, failure.OverLimit.Errorf("the answer is over %d times limits.request_size; ask for less, or use Subscribe with the mode ONCE", answerGrowth)
	}
	return n, nil
}

func (g *getCall) readsConfig() bool {
	return g.kind == gnmi.GetRequest_CONFIG || g.kind == gnmi.GetRequest_ALL
}

func (g *getCall) config(ctx context.Context, q *query) ([]tree.Match, error) {
	switch {
	case !q.config || !g.readsConfig():
		return nil, nil
	case g.candidate == "":
		return g.cached(ctx, q, g.at)
	}
	leaves, err := g.candidates.Read(ctx, g.candidate, q.device.Name, q.scope)
	if err != nil {
		return nil, err
	}
	return q.findIn(leaves), nil
}

func (g *getCall) state(ctx context.Context, q *query) ([]tree.Match, error) {
	switch {
	case !q.state || g.kind == gnmi.GetRequest_CONFIG:
		return nil, nil
	case g.kind != gnmi.GetRequest_ALL:
		return g.deviceState(ctx, q, g.kind)
	case g.candidate != "" && q.config:
		return nil, nil // A candidate is a snapshot, which the state of this moment is no part of.
	}
	return g.availableState(ctx, q)
}

// combine merges configuration and state that match at the same paths, and leaves out what the query does not show.
func (q *query) combine(config, state []tree.Match) []tree.Match {
	all, limited := slices.Concat(config, state), len(q.modules) > 0 || q.module != ""
	if !limited && (len(config) == 0 || len(state) == 0) {
		return all
	}
	merged := q.merge(all)
	if limited {
		var hidden leaf.Diff
		for _, l := range merged.Leaves(leaf.Root) {
			if d, ok := q.datum(l); ok && !q.shows(d.node) {
				hidden = append(hidden, leaf.Edit{Path: l.Path, Old: l.Value})
			}
		}
		merged.Patch(hidden)
	}
	return merged.Find(q.pattern, tree.View{Depth: q.depth})
}

func (q *query) merge(matches []tree.Match) *tree.Tree {
	merged := tree.New(q.device.Model)
	for _, m := range matches {
		merged.Absorb(m.Path(), m.JSON(tree.JSONIETF), true)
	}
	return merged
}

// awaitApplied waits until the targets' devices are done with what has been committed by now.
func (s *Server) awaitApplied(ctx context.Context, queries []*query) error {
	topics, committed := []store.Topic{store.OnLog}, map[change.Target]change.Index{}
	for _, q := range queries {
		topics = append(topics, store.OnTarget(q.device.Name))
	}
	return s.core.Store.Await(ctx, topics, func(st *store.State) (bool, error) {
		done := true
		for _, q := range queries {
			t := st.Target(q.device.Name)
			latest, known := committed[t.Name]
			for _, i := range t.Queue {
				if state := st.Proposal(i, t.Name).State; (state == change.ProposalCommitted || state.InFlight()) && (!known || i <= latest) {
					done, latest = false, max(latest, i)
				}
			}
			committed[t.Name] = latest
		}
		return done, nil
	})
}

// allTargets is where µONOS Config lists its targets.
const allTargets = "all-targets"

func asksForTargets(prefix, p *gnmi.Path) bool {
	elems, err := path.FromProto(prefix, p)
	targets := prefix.GetTarget() + p.GetTarget()
	return err == nil && (targets == "*" || prefix.GetTarget() == "*" && p.GetTarget() == "*") &&
		(len(elems) == 0 || len(elems) == 1 && elems[0].Name == allTargets)
}

// listTargets answers with the targets that the caller may read: a leaf-list, or in JSON {"targets": [...]}.
func (s *Server) listTargets(ctx context.Context, prefix *gnmi.Path, v view) (*gnmi.GetResponse, error) {
	names, err := s.core.Readable(ctx)
	if err != nil {
		return nil, err
	}
	u := &gnmi.Update{Path: &gnmi.Path{Target: "*", Elem: []*gnmi.PathElem{{Name: allTargets}}}}
	if v.encoding == gnmi.Encoding_PROTO {
		list := &gnmi.ScalarArray{}
		for _, name := range names {
			list.Element = append(list.Element, &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: string(name)}})
		}
		u.Val = &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: list}}
	} else {
		text, err := json.Marshal(map[string][]change.Target{"targets": append([]change.Target{}, names...)})
		if err != nil {
			return nil, err
		}
		u.Val = v.json(text)
	}
	n := &gnmi.Notification{Timestamp: time.Now().UnixNano(), Update: []*gnmi.Update{u}}
	if prefix.GetTarget() != "" {
		n.Prefix = &gnmi.Path{Target: prefix.GetTarget()}
	}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{n}}, nil
}
