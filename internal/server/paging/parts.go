package paging

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

const (
	// A page of diffs ends at the first of these.
	pageEdits, pageParts, pageBytes = 100, 20, 48 << 10

	partNames    = 24
	longestValue = 4000
	longestText  = 1000
)

// Diffs is the parts of a change, those that say the same joined, and those that went wrong first.
type Diffs struct {
	parts []*browse.Part
	// starts holds the number of each part's first row, and then that of all rows.
	starts []int
}

// Arrange joins proposals, which it masks and sorts in place.
func Arrange(proposals []*api.Proposal) Diffs {
	var d Diffs
	places := map[[sha256.Size]byte]*browse.Part{}
	slices.SortFunc(proposals, func(a, b *api.Proposal) int { return path.Compare(a.GetTarget(), b.GetTarget()) })
	for _, p := range proposals {
		for _, e := range p.GetEdits() {
			e.Old, e.New = shown(e.GetOld(), e.GetSecret(), longestValue), shown(e.GetNew(), e.GetSecret(), longestValue)
		}
		name := p.GetTarget()
		p.Target = ""
		encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(p) // The management service makes only what can be sent.
		digest := sha256.Sum256(encoded)
		part := places[digest]
		if p.Target = name; part == nil {
			slices.SortFunc(p.GetEdits(), func(a, b *api.Edit) int { return path.Compare(a.GetPath(), b.GetPath()) })
			part = &browse.Part{Proposal: p, EditCount: uint32(len(p.GetEdits()))}
			places[digest], d.parts = part, append(d.parts, part)
		}
		if part.TargetCount++; part.GetTargetCount() <= partNames {
			part.Targets = append(part.Targets, name)
		}
	}
	slices.SortStableFunc(d.parts, func(a, b *browse.Part) int { return gravity(b.GetProposal()) - gravity(a.GetProposal()) })
	d.starts = []int{0}
	for n, part := range d.parts {
		d.starts = append(d.starts, d.starts[n]+max(1, int(part.GetEditCount())))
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

// ArrangeDiffs is Arrange for the answer of a dry run, a comparison or a check for drift.
func ArrangeDiffs(diffs *api.Diffs) Diffs {
	return Arrange(convert.Each(diffs.GetTargets(), func(d *api.TargetDiff) *api.Proposal {
		return &api.Proposal{Target: d.GetTarget(), Edits: d.GetEdits(), Failure: d.GetFailure(), Warning: d.GetWarning(), Intents: d.GetIntents()}
	}))
}

func (d Diffs) rows() int { return d.starts[len(d.parts)] }

// Page returns the rows from an offset.
func (d Diffs) Page(offset uint32) *browse.Parts {
	out := &browse.Parts{}
	from := min(int(offset), d.rows())
	n, exact := slices.BinarySearch(d.starts, from)
	if !exact {
		n--
	}
	at, size := from, 0
	full := func() bool { return at-from >= pageEdits || size >= pageBytes }
	for ; n < len(d.parts) && len(out.GetParts()) < pageParts && !full(); n++ {
		whole := d.parts[n].GetProposal()
		p := &api.Proposal{
			Target: whole.GetTarget(), State: whole.GetState(), Failure: clipFailure(whole.GetFailure()),
			WaitingFor: Clip(whole.GetWaitingFor(), longestText), Warning: Clip(whole.GetWarning(), longestText),
			Intents: whole.GetIntents()[:min(len(whole.GetIntents()), partNames)],
		}
		size += proto.Size(p)
		if len(whole.GetEdits()) == 0 {
			at++
		}
		for ; at < d.starts[n+1] && !full(); at++ {
			e := whole.GetEdits()[at-d.starts[n]]
			p.Edits, size = append(p.Edits, e), size+proto.Size(e)
		}
		part := d.parts[n]
		out.Parts = append(out.Parts, &browse.Part{Targets: part.GetTargets(), TargetCount: part.GetTargetCount(), EditCount: part.GetEditCount(), Proposal: p})
	}
	out.Page = pageOf(from, at, d.rows())
	return out
}

func clipFailure(f *api.Failure) *api.Failure {
	if f == nil {
		return nil
	}
	return &api.Failure{Code: f.GetCode(), Message: Clip(f.GetMessage(), longestText)}
}

// Compare implements browse.BrowseServer.
func (s *Server) Compare(ctx context.Context, in *browse.CompareRequest) (*browse.Parts, error) {
	between := in.GetDiff()
	k, err := s.untilWritten(ctx, append([]string{"compare", fmt.Sprint(between.GetFrom(), between.GetTo())}, between.GetTargets()...)...)
	if names := between.GetTargets(); err == nil && len(names) == 1 && isName(names[0]) {
		var record rules.Target
		record, err = s.record(ctx, change.Target(names[0]))
		k.version = record.Revision
	}
	if err != nil {
		return nil, err
	}
	d, err := remember(s.memo, k, func() (Diffs, int, error) {
		out, err := s.management.Diff(ctx, between)
		d := ArrangeDiffs(out)
		return d, d.rows(), err
	})
	return d.Page(in.GetOffset()), err
}
