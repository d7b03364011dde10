package paging

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

const (
	treeRows = 100
	// openLeaves is how many leaves a page shows beneath its own level.
	openLeaves = 40
	// LongestLeaf is the longest value that Tree gives whole, of a leaf that is asked for by itself.
	LongestLeaf = 64 << 10
)

// Steps splits a canonical path into its elements, each with its keys.
func Steps(p string) (steps []string) {
	start, inKey := 1, false
	for n := 1; n < len(p); n++ {
		switch c := p[n]; {
		case inKey && c == '\\':
			n++
		case c == '[' || c == ']':
			inKey = c == '['
		case c == '/' && !inKey:
			steps, start = append(steps, p[start:n]), n+1
		}
	}
	if start < len(p) {
		steps = append(steps, p[start:])
	}
	return steps
}

type node struct {
	name, path string
	size       int
	leaf       *api.Blame
	children   []*node
}

// tree holds every node by its path. The root's is empty.
type tree map[string]*node

func treeOf(leaves []*api.Blame) tree {
	t := tree{"": {}}
	for _, b := range leaves {
		at, whole := t[""], b.GetLeaf().GetPath()
		b.Leaf.Value = shown(b.GetLeaf().GetValue(), b.GetLeaf().GetSecret(), LongestLeaf)
		for _, step := range Steps(whole) {
			p := whole[:len(at.path)+1+len(step)]
			if at.size++; t[p] == nil {
				t[p] = &node{name: step, path: p}
				at.children = append(at.children, t[p])
			}
			at = t[p]
		}
		at.size, at.leaf = at.size+1, b
	}
	for _, n := range t {
		slices.SortFunc(n.children, func(a, b *node) int {
			return cmp.Or(min(len(a.children), 1)-min(len(b.children), 1), path.Compare(a.name, b.name))
		})
	}
	return t
}

// search appends the leaves that have a text, which is in lower case. Secrets are masked already, so none can be guessed.
func (n *node) search(text string, found []*node) []*node {
	if n.leaf != nil && (strings.Contains(strings.ToLower(n.path), text) || strings.Contains(strings.ToLower(n.leaf.GetLeaf().GetValue()), text)) {
		found = append(found, n)
	}
	for _, child := range n.children {
		found = child.search(text, found)
	}
	return found
}

func (s *Server) leaves(ctx context.Context, in *browse.TreeRequest) ([]*api.Blame, error) {
	targets := []string{in.GetTarget()}
	if in.GetAt() == 0 {
		out, err := s.management.Blame(ctx, &api.BlameRequest{Targets: targets})
		return out.GetLeaves(), err
	}
	out, err := s.management.Get(ctx, &api.GetRequest{Targets: targets, At: in.GetAt()})
	return convert.Each(out.GetLeaves(), func(l *api.Leaf) *api.Blame { return &api.Blame{Leaf: l} }), err
}

// Tree implements browse.BrowseServer.
func (s *Server) Tree(ctx context.Context, in *browse.TreeRequest) (*browse.TreePage, error) {
	if !isName(in.GetTarget()) {
		return nil, failure.Invalid.Errorf("name one target")
	}
	name := change.Target(in.GetTarget())
	record, err := s.record(ctx, name)
	if err != nil {
		return nil, err
	}
	revision, version := record.Revision, fmt.Sprint(in.GetAt())
	t, err := remember(s.memo, s.keyOf(ctx, revision, "tree", in.GetTarget(), version), func() (tree, int, error) {
		leaves, err := s.leaves(ctx, in)
		t := treeOf(leaves)
		return t, len(t), err
	})
	if err != nil {
		return nil, err
	}
	root := t[strings.TrimSuffix(in.GetPath(), "/")]
	if root == nil {
		return nil, failure.NotFound.Errorf("%s has nothing at %.500s", name, in.GetPath())
	}
	rows, text := root.children, strings.ToLower(in.GetSearch())
	if text != "" {
		rows, err = remember(s.memo, s.keyOf(ctx, revision, "search", in.GetTarget(), version, root.path, text), func() ([]*node, int, error) {
			found := root.search(text, nil)
			return found, len(found), nil
		})
	}
	v := treeView{Server: s, model: secret.JudgeOf(s.core.Inventory.Current(), name).Model, open: openLeaves}
	out := &browse.TreePage{Node: v.node(root, LongestLeaf), Revision: uint64(revision)}
	from := min(int(in.GetOffset()), len(rows))
	to := from
	for ; to < min(len(rows), from+treeRows) && (to == from || v.bytes < pageBytes); to++ {
		whole := text == "" && rows[to].size <= v.open
		if whole && len(rows[to].children) > 0 {
			v.open -= rows[to].size
		}
		out.Node.Children = append(out.Node.Children, v.branch(rows[to], whole))
	}
	out.Page = pageOf(from, to, len(rows))
	return out, err
}

// treeView makes one page of a tree.
type treeView struct {
	*Server
	model *schema.Model
	// open is how many more leaves may be shown in subtrees, and bytes is how large the page is so far.
	open, bytes int
}

func (v *treeView) branch(n *node, whole bool) *browse.Node {
	out := v.node(n, longestLine)
	if whole && v.bytes < pageBytes {
		out.Children = convert.Each(n.children, func(child *node) *browse.Node { return v.branch(child, true) })
	}
	return out
}

func (v *treeView) node(n *node, most int) *browse.Node {
	out := &browse.Node{Name: n.name, Path: n.path, Size: uint32(n.size)}
	if b := n.leaf; b != nil {
		l := b.GetLeaf()
		out.Blame = &api.Blame{
			Leaf:  &api.Leaf{Target: l.GetTarget(), Path: l.GetPath(), Value: shown(l.GetValue(), false, most), Secret: l.GetSecret()},
			Index: b.GetIndex(), Caller: b.GetCaller(), Time: b.GetTime(), Intents: b.GetIntents()[:min(len(b.GetIntents()), summaryNames)],
		}
	}
	if p, err := path.Parse(n.path); err == nil && len(p) > 0 {
		if described := secret.Find(v.model, p); described != nil {
			out.Type, out.Key, out.Description = described.TypeName(), described.IsKey(), Clip(v.description(described), most)
		}
	}
	v.bytes += len(n.path) + len(out.GetDescription()) + len(out.GetBlame().GetLeaf().GetValue())
	return out
}

func (s *Server) description(n *schema.Node) string {
	k := key{question: fmt.Sprintf("description %p", n.Traits), version: n.Traits}
	text, _ := remember(s.memo, k, func() (string, int, error) { return n.Description(), 0, nil }) // It cannot fail.
	return text
}
