package planner

import (
	"container/list"
	"context"
	"fmt"
	"sync"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/inventory/scope"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

// maxCachedLeaves bounds the cache. Past it, the trees that were used longest ago go.
const maxCachedLeaves = 2_000_000

// Trees caches each target's committed configuration as a tree, with who owns what, so that validating a change
// costs what the change does. A tree catches up from the store's commits, whichever node made them.
type Trees struct {
	store *store.Store
	// most is maxCachedLeaves, or less where memory is short.
	most int

	mu       sync.Mutex
	byTarget map[change.Target]*list.Element
	byUse    list.List // of *cached, latest first
	leaves   int
}

type cached struct {
	target change.Target
	size   int // guarded by Trees.mu

	mu       sync.Mutex
	origin   origin
	scope    *scope.Scope
	config   *tree.Tree
	ledger   *owner.Ledger
	revision rules.Revision
}

// origin is what a tree was built for. When any of it changes, so does what the tree must hold.
type origin struct {
	model *schema.Model
	scope rules.Scope
	// baseline tells one device's history from that of another which has had the same name.
	baseline rules.Revision
	unread   string
}

func originOf(target *inventory.Target, record rules.Target) origin {
	o := origin{model: target.Model, scope: target.Scope.ID(), baseline: record.Baseline}
	if len(record.Gaps) > 0 {
		o.unread = fmt.Sprintf("%q", record.Unread(false).Paths())
	}
	return o
}

// NewTrees returns an empty cache.
func NewTrees(st *store.Store) *Trees {
	return &Trees{store: st, most: min(maxCachedLeaves, 2*memory.Process().MaxLeaves()), byTarget: map[change.Target]*list.Element{}}
}

// Read lends a target's committed configuration, as of now, with the revision that wrote it.
// Changes to the target wait for read, which must leave the tree as it is.
func (t *Trees) Read(ctx context.Context, target *inventory.Target, read func(*tree.Tree, rules.Revision) error) error {
	return t.ReadOwned(ctx, target, func(config *tree.Tree, _ *owner.Ledger, at rules.Revision) error { return read(config, at) })
}

// ReadOwned is Read with who owns what.
func (t *Trees) ReadOwned(ctx context.Context, target *inventory.Target, read func(*tree.Tree, *owner.Ledger, rules.Revision) error) error {
	record, _, err := t.record(ctx, target.Name)
	if err != nil {
		return err
	}
	return t.use(ctx, target, record, read)
}

func (t *Trees) record(ctx context.Context, name change.Target) (record rules.Target, latest rules.Revision, err error) {
	err = t.store.Step(ctx, func(st *store.State) error {
		record, latest = *st.Target(name), st.Revision()
		return nil
	})
	return record, latest, err
}

// use lends the tree at the revision of the given record, or a later one.
func (t *Trees) use(ctx context.Context, target *inventory.Target, record rules.Target, use func(*tree.Tree, *owner.Ledger, rules.Revision) error) error {
	c := t.entry(target.Name)
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	fits := c.origin == originOf(target, record)
	if fits && c.revision < record.Revision {
		err = t.catchUp(ctx, c)
	}
	if !fits || failure.Pruned.Is(err) {
		err = t.load(ctx, c, target)
	}
	if err != nil {
		return err
	}
	t.resize(c)
	return use(c.config, c.ledger, c.revision)
}

func (t *Trees) catchUp(ctx context.Context, c *cached) error {
	for commit, err := range t.store.History(ctx, c.target, c.revision) {
		if err != nil {
			return err
		}
		c.patch(commit.Diff)
		c.revision = commit.Revision
	}
	return nil
}

// load leaves out the leaves that a changed model no longer accepts. They stay in the store, and a reload reports them.
func (t *Trees) load(ctx context.Context, c *cached, target *inventory.Target) error {
	record, latest, err := t.record(ctx, c.target)
	if err != nil {
		return err
	}
	leaves, err := t.store.Leaves(ctx, c.target, leaf.Root, latest)
	if err != nil {
		return err
	}
	c.config, _ = target.Scope.Tree(leaves, record.Unread(false).Paths()...)
	c.ledger = owner.NewLedger(target.Model, leaves)
	c.origin, c.scope, c.revision = originOf(target, record), target.Scope, record.Revision
	return nil
}

func (c *cached) patch(diff leaf.Diff) {
	c.ledger.Patch(diff)
	if diff = owner.Config(diff); len(c.scope.Ignored()) > 0 { // The tree itself passes over what its model lacks.
		diff = c.scope.Diff(diff)
	}
	c.config.Patch(diff)
}

// Advance tells the cache of a commit, which spares the next change reading it from the store.
func (t *Trees) Advance(committed rules.Checked, revision rules.Revision) {
	c := t.entry(committed.Target)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.config != nil && c.revision == committed.Base {
		c.patch(committed.Diff)
		c.revision = revision
		t.resize(c)
	}
}

func (t *Trees) entry(name change.Target) *cached {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byTarget[name] == nil {
		t.byTarget[name] = t.byUse.PushFront(&cached{target: name})
	}
	t.byUse.MoveToFront(t.byTarget[name])
	return t.byTarget[name].Value.(*cached)
}

// resize is called with c locked.
func (t *Trees) resize(c *cached) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.byTarget[c.target]; e == nil || e.Value != c {
		return // It was evicted while in use.
	}
	size := c.config.Len() + c.ledger.Len()
	t.leaves, c.size = t.leaves+size-c.size, size
	for t.leaves > t.most && t.byUse.Len() > 1 {
		oldest := t.byUse.Remove(t.byUse.Back()).(*cached)
		delete(t.byTarget, oldest.target)
		t.leaves -= oldest.size
	}
}
