package screen

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/starter"
)

// mostFindings is how many of a check's are written out.
const mostFindings = 5

// Rollouts writes a table of them.
func (s *Screen) Rollouts(list []starter.Rollout) {
	if len(list) == 0 {
		s.Line("There are no rollouts.")
		return
	}
	s.table([]string{"NAME", "STATUS", "BATCH", "STARTED", "USER", "TARGETS", "MESSAGE"}, convert.Each(list, func(r starter.Rollout) []string {
		return []string{r.Name, string(r.Status), fmt.Sprintf("%d/%d", r.Batch, r.Batches), clock(r.Created), r.Caller, names(s, r.Targets, fewNames), r.Message}
	}))
}

// RolloutSummary writes one line.
func (s *Screen) RolloutSummary(r starter.Rollout) {
	s.Line("%s.", strings.ToUpper(r.Summary[:1])+summary(r)[1:])
}

func summary(r starter.Rollout) string {
	if r.Pausing {
		return r.Summary + "; it pauses once its batch has finished"
	}
	return r.Summary
}

// Rollout writes all that is known of one.
func (s *Screen) Rollout(r starter.Rollout) {
	s.RolloutSummary(r)
	s.field("User", r.Caller)
	s.field("Message", r.Message)
	s.field("Started", clock(r.Created))
	if !r.Ended.IsZero() {
		s.field("Ended", clock(r.Ended))
	}
	for _, a := range r.Approvals {
		text := fmt.Sprintf("by %s at %s", a.Caller, clock(a.Time))
		if a.Void {
			text += " (void: the diffs have changed)"
		}
		s.field("Approved", text)
	}
	s.Line("")
	s.Waves(r)
	p := r.Pending
	if p == nil {
		return
	}
	s.Line("")
	for _, callers := range p.Needs {
		s.Line("It needs the approval of %s.", cmp.Or(strings.Join(callers, " or "), "somebody who may change its targets"))
	}
	if s.Diffs(p.Diffs); p.Failure != nil {
		s.Text("It is not valid any more: ", p.Failure.Message)
	} else if p.Digest != "" {
		s.Line("Digest: %s", p.Digest)
	}
}

// Waves writes how each batch stands, with the checks that did not pass, or with all of them.
func (s *Screen) Waves(r starter.Rollout) {
	if slices.ContainsFunc(r.Checks, func(c starter.Check) bool { return c.Verdict != "" && s.All || c.Verdict == change.CheckUnknown }) {
		s.styled(bold, "before the first batch")
		s.checks(r.Checks, s.All)
	}
	s.batches(r, func(b starter.Batch) {
		line := fmt.Sprintf("  batch %d %s: %s", b.Number, b.State, names(s, b.Targets, mostNames))
		switch {
		case b.UndoIndex != 0:
			line += fmt.Sprintf(" (transaction %d, undo %d)", b.Index, b.UndoIndex)
		case b.Index != 0:
			line += fmt.Sprintf(" (transaction %d)", b.Index)
		}
		if s.Line("%s", line); b.Reason != "" {
			s.Text("    ", b.Reason)
		}
		s.checks(b.Checks, s.All)
	})
}

// Plan writes the batches of a preview, and what its checks see now.
func (s *Screen) Plan(r starter.Rollout) {
	s.batches(r, func(b starter.Batch) { s.Line("  batch %d: %s", b.Number, names(s, b.Targets, mostNames)) })
	if !r.Opens.IsZero() {
		s.Line("Its window opens at %s.", clock(r.Opens))
	}
	if len(r.Checks) > 0 {
		s.styled(bold, "checks, which must hold for %s, and have %s to come to hold; they see now:", r.Settle, r.Timeout)
		s.checks(r.Checks, true)
	}
}

// MarkdownPlan is Plan for a pull request.
func (s *Screen) MarkdownPlan(r starter.Rollout) {
	s.fenced("text", func(inner *Screen) { inner.Plan(r) })
}

// batches has write called for each batch beneath its wave. Of a long wave it leaves out those with nothing to tell.
func (s *Screen) batches(r starter.Rollout, write func(starter.Batch)) {
	for n, w := range r.Waves {
		heading := fmt.Sprintf("wave %d: %s", n+1, w.Selector)
		if len(w.Batches) == 0 {
			heading += ", which has none of the change's targets"
		} else if w.Approve {
			heading += ", after an approval"
		}
		s.styled(bold, "%s", heading)
		omitted := 0
		for n, b := range w.Batches {
			if n < mostGroups || s.All || b.Number == r.Batch || b.Reason != "" || slices.ContainsFunc(b.Checks, troubled) {
				write(b)
			} else {
				omitted++
			}
		}
		if omitted > 0 {
			s.Line("  ... and %d more; --all lists them", omitted)
		}
	}
}

func troubled(c starter.Check) bool { return c.Verdict != change.CheckPassed }

func (s *Screen) checks(checks []starter.Check, passedToo bool) {
	styles := map[change.CheckVerdict]style{change.CheckPassed: green, change.CheckUnknown: yellow, change.CheckFailed: red}
	for n, c := range checks {
		if !troubled(c) && !passedToo {
			continue
		}
		s.styled(styles[c.Verdict], "    check %d %s: %s", n+1, c.Verdict, c.Demand)
		findings, all := c.Findings, c.Passed+c.Failed+c.Unknown
		if !passedToo {
			findings, all = slices.DeleteFunc(slices.Clone(findings), func(f starter.CheckFinding) bool { return f.Verdict == change.CheckPassed }), all-c.Passed
		}
		if !s.All {
			findings = findings[:min(len(findings), mostFindings)]
		}
		for _, f := range findings {
			s.Line("      %s", finding(f))
		}
		if all > len(findings) {
			s.Line("      ... and %d more", all-len(findings))
		}
	}
}

func finding(f starter.CheckFinding) string {
	before, after := cmp.Or(string(f.Before), "absent"), cmp.Or(string(f.After), "absent")
	switch {
	case f.Target == "":
		return cmp.Or(f.Reason, "it answers "+after)
	case f.Path == "":
		return fmt.Sprintf("%s: %s", f.Target, f.Reason)
	case before != after:
		after = before + " -> " + after
	}
	return strings.TrimSuffix(fmt.Sprintf("%s %s: %s; %s", f.Target, f.Path, after, f.Reason), "; ")
}

// Rollout shows how far each wave has come.
func (p *Progress) Rollout(r starter.Rollout) {
	lines := []string{summary(r)}
	for n, w := range r.Waves {
		passed, doing := 0, ""
		for _, b := range w.Batches {
			switch b.State {
			case change.BatchPassed:
				passed++
			case change.BatchSending, change.BatchChecking, change.BatchConfirming, change.BatchUndoing:
				doing = fmt.Sprintf(", %s %s", b.State, names(p.screen, b.Targets, fewNames))
				if at := slices.IndexFunc(b.Checks, troubled); at >= 0 && b.State == change.BatchChecking {
					doing += fmt.Sprintf(" (check %d does not hold yet)", at+1)
				}
			}
		}
		lines = append(lines, fmt.Sprintf("wave %d: %d of %d passed%s", n+1, passed, len(w.Batches), doing))
	}
	p.Show(lines...)
}
