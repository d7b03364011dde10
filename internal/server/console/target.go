package console

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// targetPage is one of the tabs of a target.
type targetPage struct {
	*browse.Member
	Tab   string
	Tree  *browse.TreePage
	Parts *browse.Parts
	Log   *browse.SummaryPage
	// Unread is what a check for drift could not compare.
	Unread []*api.Unread
	// Text is a leaf's value as a person types it.
	Text string
}

func (c *console) tab(v *visit, tab string) (*page[*targetPage], error) {
	name := v.PathValue("name")
	if change.Target(name).IsSelector() {
		return nil, failure.NotFound.Errorf("%.200s is a selector, not the name of a target", name)
	}
	fleet, err := c.browse.Fleet(v.Context(), &browse.FleetRequest{Target: name})
	if err != nil {
		return nil, err
	}
	return show(tab, inTargets, name, &targetPage{Member: fleet.GetMembers()[0], Tab: tab}), nil
}

// branch is a node of the tree, with the page that it is on.
type branch struct {
	*browse.Node
	Page *page[*targetPage]
}

// Branches returns the children of a node.
func (t *targetPage) Branches(on *page[*targetPage], n *browse.Node) []branch {
	all := make([]branch, len(n.GetChildren()))
	for at, child := range n.GetChildren() {
		all[at] = branch{child, on}
	}
	return all
}

func (c *console) target(v *visit) (reply, error) {
	p, err := c.tab(v, "tree")
	if err != nil {
		return nil, err
	}
	at, err := v.moment("at")
	if err == nil {
		p.Data.Tree, err = c.browse.Tree(v.Context(), &browse.TreeRequest{Target: p.Title, Path: v.Value("path"), At: at, Search: v.Value("search"), Start: v.start()})
	}
	return p.despite(err)
}

// versions is how many of a target's latest transactions its history offers to choose from.
const versions = 15

func (c *console) history(v *visit) (reply, error) {
	p, err := c.tab(v, "history")
	if err != nil {
		return nil, err
	}
	if p.Data.Log, err = c.browse.Summaries(v.Context(), &api.LogRequest{Filter: &api.Filter{Target: p.Title}, Limit: versions}); err != nil {
		return nil, err
	}
	from, fromErr := v.moment("from")
	to, toErr := v.moment("to")
	if err = errors.Join(fromErr, toErr); err == nil && from != to {
		p.Data.Parts, err = c.browse.Compare(v.Context(), &browse.CompareRequest{Target: p.Title, From: from, To: to, Start: v.start()})
	}
	return p.despite(err)
}

func (c *console) targetDrift(v *visit) (reply, error) {
	if _, err := c.tab(v, "differences"); err != nil {
		return nil, err
	}
	diffs, checkErr := c.management.Drift(v.Context(), &api.DriftRequest{Targets: []string{v.PathValue("name")}})
	p, err := c.tab(v, "differences") // The check may have changed its state.
	if err != nil {
		return nil, err
	}
	for _, d := range diffs.GetTargets() {
		p.Data.Unread, _ = paging.Cut(d.GetUnread(), 0, few)
		if len(d.GetEdits()) > 0 {
			p.Data.Parts = paging.PageOfDiffs(diffs.GetTargets(), v.offset())
		} else if f := d.GetFailure(); f != nil {
			p.Problem = f.GetMessage()
		}
	}
	return p.despite(checkErr)
}

func (c *console) leafPage(v *visit) (*page[*targetPage], error) {
	p, err := c.tab(v, "leaf")
	if err != nil {
		return nil, err
	}
	if p.Data.Tree, err = c.browse.Tree(v.Context(), &browse.TreeRequest{Target: p.Title, Path: v.Value("path")}); err != nil {
		return nil, err
	}
	l := p.Data.Tree.GetNode().GetBlame().GetLeaf()
	if l == nil {
		return nil, failure.Invalid.Errorf("%.500s is not a leaf", v.Value("path"))
	}
	// A secret is masked, and a very long value is cut short: neither must be written back.
	if len(l.GetValue()) <= paging.LongestLeaf && !l.GetSecret() && json.Unmarshal([]byte(l.GetValue()), &p.Data.Text) != nil {
		p.Data.Text = l.GetValue()
	}
	return p, nil
}

func (c *console) leaf(v *visit) (reply, error) { return c.leafPage(v) }

func (c *console) editLeaf(v *visit) (reply, error) {
	p, err := c.leafPage(v)
	if err != nil {
		return nil, err
	}
	l, text := p.Data.Tree.GetNode().GetBlame().GetLeaf(), strings.ReplaceAll(v.values.Get("value"), "\r\n", "\n")
	edit := change.Change{Delete: []string{l.GetPath()}}
	if v.Value("delete") == "" {
		parse := change.ParseValue
		if strings.HasPrefix(l.GetValue(), `"`) { // Text stays text, even in brackets.
			parse = change.ParseScalar
		}
		edit = change.Change{Update: change.Assignments{{Path: l.GetPath()}}}
		edit.Update[0].Value, err = parse(text)
	}
	var reviewed reply
	if err == nil {
		reviewed, err = c.reviewRequest(v, change.Request{Changes: map[change.Target]change.Change{change.Target(p.Title): edit}})
	}
	if p.Data.Text = text; err != nil {
		return p.despite(err)
	}
	return reviewed, nil
}
