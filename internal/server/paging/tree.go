package paging

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

const (
	treeRows = 100
	// openLeaves is how many leaves a page shows beneath its own level. It stops looking for subtrees that
	// are so small once it has met openMisses that are not.
	openLeaves, openMisses = 40, 8
	// LongestLeaf is the longest value that Tree gives whole, of a leaf that is asked for by itself.
	LongestLeaf = 64 << 10
)

// walk gathers one page of a tree. The store has leaves in the order of their bytes, so pages are cut in that order.
type walk struct {
	*history.Cursor
	leaves []history.Blame
	// closed holds the subtrees whose leaves are not on the page.
	closed []leaf.Path
	// next is where the following page starts, if there is one.
	next        leaf.Path
	rows, bytes int
}

// head returns the leaf at which the next row starts, or nil if the page has ended.
func (w *walk) head(ctx context.Context) (*history.Blame, error) {
	b, err := w.Peek(ctx, 0)
	if b != nil && (w.rows == treeRows || w.bytes >= pageBytes) {
		w.next, b = b.Path, nil
	}
	return b, err
}

func (w *walk) take(b history.Blame) {
	w.leaves, w.bytes = append(w.leaves, b), w.bytes+len(b.Path)+min(len(b.Value), longestLine)
	w.Skip(store.Only(b.Path).Below)
}

// level takes the children of a node, with all that lies beneath those that are small.
func (w *walk) level(ctx context.Context, parent leaf.Path) error {
	prefix := leaf.Path(strings.TrimSuffix(string(parent), "/"))
	for open, misses := openLeaves, 0; ; w.rows++ {
		b, err := w.head(ctx)
		if b == nil {
			return err
		}
		child := prefix + "/" + leaf.Path(b.Path[len(prefix):].Steps()[0])
		if child == b.Path {
			w.take(*b)
			continue
		}
		var whole []history.Blame
		end := store.Beneath(child).Below
		for b != nil && b.Path < end && len(whole) <= open {
			whole = append(whole, *b)
			if b, err = w.Peek(ctx, len(whole)); err != nil {
				return err
			}
		}
		if len(whole) > open {
			w.closed, w.bytes = append(w.closed, child), w.bytes+len(child)
			if w.Skip(end); misses == openMisses {
				open = 0
			}
			misses++
			continue
		}
		for _, b := range whole {
			w.take(b)
		}
		open -= len(whole)
	}
}

// search takes the leaves that have a text, which is in lower case. It does not look into secrets, so none can be guessed.
func (w *walk) search(ctx context.Context, text string, judge secret.Judge) error {
	has := func(s string) bool { return strings.Contains(strings.ToLower(s), text) }
	for {
		b, err := w.Peek(ctx, 0)
		if b != nil && !has(string(b.Path)) && (!has(string(b.Value)) || judge.Secret(b.Path)) {
			w.Skip(store.Only(b.Path).Below)
			continue
		}
		if err == nil {
			b, err = w.head(ctx)
		}
		if b == nil {
			return err
		}
		w.take(*b)
		w.rows++
	}
}

// Tree implements browse.BrowseServer.
func (s *Server) Tree(ctx context.Context, in *browse.TreeRequest) (*browse.TreePage, error) {
	name, err := s.one(ctx, in.GetTarget(), in.GetPath(), in.GetSearch(), in.GetStart())
	if err != nil {
		return nil, err
	}
	judge := secret.JudgeOf(s.core.Inventory.Current(), name)
	cursor, err := s.history.Browse(ctx, store.Subject{Name: name, Secrets: judge}, change.Index(in.GetAt()))
	if err != nil {
		return nil, err
	}
	root, text := cmp.Or(leaf.Path(strings.TrimSuffix(in.GetPath(), "/")), leaf.Root), strings.ToLower(in.GetSearch())
	w := &walk{Cursor: cursor}
	w.Start(store.Only(root), "")
	self, err := w.Peek(ctx, 0)
	if self != nil {
		w.take(*self)
	}
	if w.Start(store.Beneath(root).Since(leaf.Path(in.GetStart())), text); err == nil && text != "" {
		err = w.search(ctx, text, judge)
	} else if err == nil {
		err = w.level(ctx, root)
	}
	if err == nil {
		err = w.Finish(ctx, w.leaves)
	}
	if err != nil {
		return nil, err
	}
	_, malformed := path.Parse(string(root))
	if malformed != nil || root != leaf.Root && text+in.GetStart() == "" && len(w.leaves)+len(w.closed) == 0 {
		return nil, failure.NotFound.Errorf("%s has nothing at %.500s", name, in.GetPath())
	}
	t := treeView{Server: s, target: name, model: judge.Model, root: root, nodes: map[leaf.Path]*browse.Node{}, flat: text != ""}
	return &browse.TreePage{Node: t.arrange(w), Page: &browse.Page{Start: string(w.next)}}, nil
}

// treeView makes the nodes of one page.
type treeView struct {
	*Server
	target change.Target
	model  *schema.Model
	root   leaf.Path
	nodes  map[leaf.Path]*browse.Node
	// flat makes every leaf a child of the root.
	flat bool
}

func (t treeView) arrange(w *walk) *browse.Node {
	for _, b := range w.leaves {
		m := t.messages.Blame(t.target, b)
		m.Leaf.Value, m.Intents = shown(m.GetLeaf().GetValue(), m.GetLeaf().GetSecret(), t.longest(b.Path)), m.GetIntents()[:min(len(m.GetIntents()), summaryNames)]
		t.node(b.Path).Blame = m
	}
	for _, p := range w.closed {
		t.node(p).Closed = true
	}
	rank := func(n *browse.Node) int {
		if !t.flat && (n.GetClosed() || len(n.GetChildren()) > 0) {
			return 1
		}
		return 0
	}
	for _, n := range t.nodes {
		slices.SortFunc(n.GetChildren(), func(a, b *browse.Node) int { return cmp.Or(rank(a)-rank(b), path.Compare(a.GetPath(), b.GetPath())) })
	}
	return t.node(t.root)
}

func (t treeView) longest(p leaf.Path) int {
	if p == t.root {
		return LongestLeaf
	}
	return longestLine
}

// node returns the node at a path, which it makes and gives to its parent if it is new.
func (t treeView) node(at leaf.Path) *browse.Node {
	if n := t.nodes[at]; n != nil {
		return n
	}
	n := &browse.Node{}
	if t.nodes[at] = n; at == leaf.Root {
		return n
	}
	steps := at.Steps()
	n.Name, n.Path = steps[len(steps)-1], string(at)
	if p, err := path.Parse(n.GetPath()); err == nil {
		if described := secret.Find(t.model, p); described != nil {
			n.Type, n.Key, n.Description = described.TypeName(), described.IsKey(), Clip(t.description(described), t.longest(at))
		}
	}
	if parent := t.root; at != t.root {
		if above := at[:len(at)-len(n.GetName())-1]; !t.flat && len(above) > len(parent) {
			parent = above
		}
		t.node(parent).Children = append(t.node(parent).GetChildren(), n)
	}
	return n
}

func (s *Server) description(n *schema.Node) string {
	k := memo.Key{Question: fmt.Sprintf("description %p", n.Traits), Version: n.Traits}
	text, _ := remember(s.memo, k, func() (string, int, error) { return n.Description(), 0, nil }) // It cannot fail.
	return text
}
