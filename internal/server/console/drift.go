package console

import (
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

func (c *console) drift(v *visit) (reply, error) {
	fleet, err := c.browse.Fleet(v.Context(), &browse.FleetRequest{State: string(paging.Drifted), Offset: v.offset()})
	return show("drift", inDrift, "Drift", fleet), err
}

// checkDrift leaves its findings in the targets' records, where the page reads them.
// It is a GET so that any node can be asked for the result, but no other site may link to it.
func (c *console) checkDrift(v *visit) (reply, error) {
	if err := checkOrigin(v.Request); err != nil {
		return nil, failure.Denied.Errorf("%w", err)
	}
	return c.later(v, task{in: inDrift, title: "Drift", doing: "Lockstep is reading every device.", work: func(v *visit) outcome {
		diffs, err := c.management.Drift(v.Context(), &api.DriftRequest{})
		unchecked := slices.DeleteFunc(diffs.GetTargets(), func(d *api.TargetDiff) bool { return d.GetFailure() == nil })
		return once(redirect("/drift?unchecked="+strconv.Itoa(len(unchecked))), err)
	}})
}

func (c *console) targetDrift(v *visit) (reply, error) {
	name := v.PathValue("name")
	if _, err := c.tab(v, name, "differences"); err != nil {
		return nil, err
	}
	return c.later(v, task{in: inTargets, title: name, doing: "Lockstep is reading the device, and comparing it with what was applied.", work: c.compareDevice})
}

func (c *console) compareDevice(v *visit) outcome {
	name := v.PathValue("name")
	answer, failed := c.management.Drift(v.Context(), &api.DriftRequest{Targets: []string{name}})
	var unread []*api.Unread
	var unchecked string
	for _, d := range answer.GetTargets() {
		unread, _ = paging.Cut(d.GetUnread(), 0, few)
		if f := d.GetFailure(); f != nil && len(d.GetEdits()) == 0 {
			unchecked = f.GetMessage()
		}
	}
	diffs, read := paging.ArrangeDiffs(answer.GetTargets()), timestamppb.Now()
	return paged(diffs, "", func(v *visit, parts *browse.Parts) (reply, error) {
		p, err := c.tab(v, name, "differences") // The check may have changed its state.
		if err != nil {
			return nil, err
		}
		if p.Problem, p.Data.Unread, p.Data.Read = unchecked, unread, read; diffs.Edits > 0 {
			p.Data.Parts = parts
		}
		return p.despite(failed)
	})
}
