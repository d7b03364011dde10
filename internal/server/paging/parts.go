package paging

import (
	"bytes"
	"context"
	"hash/maphash"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

const (
	// A page of diffs ends at the first of these.
	pageEdits, pageParts, pageBytes = 100, 12, 48 << 10
	// WindowTargets is how many targets of a stored change are read together, and so have their equal diffs joined.
	WindowTargets = 50

	partNames    = 24
	longestValue = 4000
	longestText  = 1000
)

// share is one target's part of a change, whose edits are made only for the page that shows them.
type share struct {
	// proposal has no edits.
	proposal *api.Proposal
	count    int
	edits    func(from, to int) ([]*api.Edit, error)
	// content is the same for two shares only if their edits are shown the same way under the same model.
	content []byte
	model   *schema.Model
}

// given returns the share of a proposal that has its edits.
func given(p *api.Proposal) share {
	edits := showable(p.GetEdits())
	p.Edits = nil
	return share{proposal: p, count: len(edits), content: encoded(&api.Proposal{Edits: edits}), edits: func(from, to int) ([]*api.Edit, error) {
		return edits[from:to], nil
	}}
}

// showable masks and shortens edits, in place.
func showable(edits []*api.Edit) []*api.Edit {
	for _, e := range edits {
		e.Old, e.New = shown(e.GetOld(), e.GetSecret(), longestValue), shown(e.GetNew(), e.GetSecret(), longestValue)
	}
	return edits
}

func encoded(p *api.Proposal) []byte {
	text, _ := proto.MarshalOptions{Deterministic: true}.Marshal(p) // The management service makes only what can be sent.
	return text
}

// stored returns the share of a proposal whose edits are in the store. Unless its diff is the only one of its size, that is read whole, to be compared.
func (s *Server) stored(ctx context.Context, p *api.Proposal, part *store.Part, unique bool) (share, error) {
	if !unique {
		if err := part.Complete(ctx); err != nil {
			return share{}, err
		}
	}
	one := share{proposal: p, count: part.Gist.Edits, content: part.Packed, model: secret.JudgeOf(s.core.Inventory.Current(), part.Target).Model}
	one.edits = func(from, to int) ([]*api.Edit, error) {
		diff, err := part.Edits(ctx, from, to)
		return showable(s.messages.Edits(part.Target, diff)), err
	}
	// What is joined must not tell a caller who may not see secrets whether two are the same.
	switch blind := auth.From(ctx).HidesSecrets(); {
	case blind && one.count <= pageEdits:
		edits, err := one.edits(0, one.count)
		one.content = encoded(&api.Proposal{Edits: edits})
		return one, err
	case blind, len(part.Packed) < part.Size:
		one.content = []byte(part.Target)
	}
	return one, nil
}

// allStored takes a proposal for each part.
func (s *Server) allStored(ctx context.Context, proposals []*api.Proposal, parts []*store.Part) (_ []share, err error) {
	shares, sizes := make([]share, len(parts)), map[int]int{}
	for _, part := range parts {
		sizes[part.Size]++
	}
	for n := 0; n < len(parts) && err == nil; n++ {
		shares[n], err = s.stored(ctx, proposals[n], parts[n], sizes[parts[n].Size] == 1)
	}
	return shares, err
}

// pageOfWindow returns a page of those shares of a change that lie between two starts, either of which may be empty.
func pageOfWindow(shares []share, offset uint32, start, next string) (*browse.Parts, error) {
	parts, err := arrange(shares).page(offset)
	if page := parts.GetPage(); err == nil && start+next != "" {
		if page.Total, page.Start = 0, start; page.GetNext() == 0 {
			page.Start = next
		}
	}
	return parts, err
}

// arranged is the parts of a change, those that say the same joined, and those that went wrong first.
type arranged struct {
	parts []*joined
	// starts holds the number of each part's first row, and then that of all rows.
	starts []int
}

// joined is a share, and all the targets that have it.
type joined struct {
	share
	targets []string
}

func arrange(shares []share) (d arranged) {
	type likeness struct {
		head    string
		content uint64
		model   *schema.Model
	}
	alike, seed := map[likeness]*joined{}, maphash.MakeSeed()
	slices.SortFunc(shares, func(a, b share) int { return path.Compare(a.proposal.GetTarget(), b.proposal.GetTarget()) })
	for _, one := range shares {
		name := one.proposal.GetTarget()
		one.proposal.Target = ""
		like := likeness{head: string(encoded(one.proposal)), model: one.model}
		if len(shares) > 1 {
			like.content = maphash.Bytes(seed, one.content)
		}
		if one.proposal.Target = name; alike[like] == nil || !bytes.Equal(alike[like].content, one.content) {
			alike[like] = &joined{share: one}
			d.parts = append(d.parts, alike[like])
		}
		alike[like].targets = append(alike[like].targets, name)
	}
	slices.SortStableFunc(d.parts, func(a, b *joined) int { return gravity(b.proposal) - gravity(a.proposal) })
	d.starts = []int{0}
	for n, part := range d.parts {
		d.starts = append(d.starts, d.starts[n]+max(1, part.count))
	}
	return d
}

func gravity(p *api.Proposal) int {
	switch {
	case p.GetFailure() != nil:
		return 2
	case p.GetWarning() != "" || p.GetWaitingFor() != "":
		return 1
	}
	return 0
}

// Diffs is a whole change, arranged so that each of its pages costs the same. It is safe for concurrent use.
type Diffs struct {
	arranged
	// Targets counts those that have edits, and Edits the edits of them all.
	Targets, Edits int
	// Bytes is about the memory that it takes.
	Bytes int
}

// editBytes is what an edit or a target takes beside its texts.
const editBytes = 150

// arrangeGiven takes proposals that have their edits, and takes those away.
func arrangeGiven(proposals []*api.Proposal) *Diffs {
	d := &Diffs{arranged: arrange(convert.Each(proposals, given))}
	for _, part := range d.parts {
		d.Targets, d.Edits = d.Targets+min(1, part.count)*len(part.targets), d.Edits+part.count*len(part.targets)
		d.Bytes += len(part.content) + proto.Size(part.proposal) + editBytes*(part.count+len(part.targets))
		part.content = nil
	}
	return d
}

// ArrangeDiffs takes the answer of a dry run or a check for drift.
func ArrangeDiffs(diffs []*api.TargetDiff) *Diffs {
	return arrangeGiven(convert.Each(diffs, func(d *api.TargetDiff) *api.Proposal {
		return &api.Proposal{Target: d.GetTarget(), Edits: d.GetEdits(), Failure: d.GetFailure(), Warning: d.GetWarning(), Intents: d.GetIntents()}
	}))
}

// Page returns the rows from an offset.
func (d *Diffs) Page(offset uint32) *browse.Parts {
	parts, _ := d.page(offset) // Nothing is read.
	return parts
}

// page returns the rows from an offset. Edits are cut in the order of their bytes, and then put in the order of people.
func (d arranged) page(offset uint32) (*browse.Parts, error) {
	out, rows := &browse.Parts{}, d.starts[len(d.parts)]
	from := min(int(offset), rows)
	n, exact := slices.BinarySearch(d.starts, from)
	if !exact {
		n--
	}
	at, size := from, 0
	for ; n < len(d.parts) && len(out.GetParts()) < pageParts && at-from < pageEdits && size < pageBytes; n++ {
		part, whole, skipped := d.parts[n], d.parts[n].proposal, at-d.starts[n]
		edits, err := part.edits(skipped, min(part.count, skipped+pageEdits-(at-from)))
		if err != nil {
			return nil, err
		}
		p := &api.Proposal{
			Target: whole.GetTarget(), State: whole.GetState(), Failure: clipFailure(whole.GetFailure()),
			WaitingFor: Clip(whole.GetWaitingFor(), longestText), Warning: Clip(whole.GetWarning(), longestText),
			Intents: whole.GetIntents()[:min(len(whole.GetIntents()), partNames)],
		}
		size += proto.Size(p)
		for k := 0; k < len(edits) && (k == 0 || size < pageBytes); k++ {
			p.Edits, size = append(p.Edits, edits[k]), size+proto.Size(edits[k])
		}
		slices.SortFunc(p.GetEdits(), func(a, b *api.Edit) int { return path.Compare(a.GetPath(), b.GetPath()) })
		at += max(1, len(p.GetEdits()))
		out.Parts = append(out.Parts, &browse.Part{
			Targets: part.targets[:min(len(part.targets), partNames)], TargetCount: uint32(len(part.targets)), EditCount: uint32(part.count), Proposal: p,
		})
	}
	out.Page = pageOf(from, at, rows)
	return out, nil
}

func clipFailure(f *api.Failure) *api.Failure {
	if f == nil {
		return nil
	}
	return &api.Failure{Code: f.GetCode(), Message: Clip(f.GetMessage(), longestText)}
}

// Compare implements browse.BrowseServer.
func (s *Server) Compare(ctx context.Context, in *browse.CompareRequest) (*browse.Parts, error) {
	name, err := s.one(ctx, in.GetTarget(), in.GetStart())
	if err != nil {
		return nil, err
	}
	of := store.Subject{Name: name, Secrets: secret.JudgeOf(s.core.Inventory.Current(), name)}
	diff, err := s.history.DiffFrom(ctx, change.Index(in.GetFrom()), change.Index(in.GetTo()), of, leaf.Path(in.GetStart()), pageEdits+1)
	if err != nil || len(diff) == 0 {
		return &browse.Parts{}, err
	}
	out := arrangeGiven([]*api.Proposal{{Target: string(name), Edits: s.messages.Edits(name, diff[:min(len(diff), pageEdits)])}}).Page(0)
	part := out.GetParts()[0]
	if out.Page = (&browse.Page{}); len(part.GetProposal().GetEdits()) < len(diff) {
		out.Page.Start = string(diff[len(part.GetProposal().GetEdits())].Path)
	}
	if in.GetStart()+out.GetPage().GetStart() != "" {
		part.EditCount = 0
	}
	return out, nil
}
