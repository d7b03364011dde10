package console

import (
	"errors"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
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
	// Read is when the device was read for that.
	Read *timestamppb.Timestamp
	// Text is a leaf's value as a person types it.
	Text string
}

func (c *console) tab(v *visit, name, tab string) (*page[*targetPage], error) {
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
	p, err := c.tab(v, v.PathValue("name"), "tree")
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
	p, err := c.tab(v, v.PathValue("name"), "history")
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
