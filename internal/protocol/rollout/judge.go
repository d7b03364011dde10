package rollout

import (
	"cmp"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Sample is one leaf as a device reported it.
type Sample struct {
	Path  leaf.Path  `json:"p"`
	Value leaf.Value `json:"v"`
	// Wanted is set if that is the value of the check's keeps or equals, as the leaf's type compares them.
	Wanted bool `json:"w,omitempty"`
}

// Reading is what one check saw on one target.
type Reading struct {
	Samples []Sample `json:"samples,omitempty"`
	// Error says why the target could not be read. It may quote the device.
	Error string `json:"error,omitempty"`
}

// Finding is the verdict on one leaf or, without a path, on a whole target.
type Finding struct {
	Target  change.Target       `json:"target,omitempty"`
	Path    leaf.Path           `json:"path,omitempty"`
	Verdict change.CheckVerdict `json:"verdict"`
	Before  leaf.Value          `json:"before,omitempty"`
	After   leaf.Value          `json:"after,omitempty"`
	// Reason says why it is unknown.
	Reason string `json:"reason,omitempty"`
}

// Judge holds what a target reports now against what it reported at the start of the rollout.
func Judge(c change.Check, target change.Target, before, now Reading) (findings []Finding) {
	unknown := func(reason string) []Finding {
		return []Finding{{Target: target, Verdict: change.CheckUnknown, Reason: reason}}
	}
	switch {
	case now.Error != "":
		return unknown(now.Error)
	case len(now.Samples) == 0:
		return unknown("the device has no data there")
	case c.Equals == nil && len(before.Samples) == 0:
		return unknown("there is no value from before the rollout")
	}
	was := make(map[leaf.Path]Sample, len(before.Samples))
	for _, s := range before.Samples {
		was[s.Path] = s
	}
	judge := func(p leaf.Path, before, after Sample) {
		f := Finding{Target: target, Path: p, Before: before.Value, After: after.Value}
		if f.Verdict = compare(c, before, after); f.Verdict == change.CheckUnknown {
			f.Reason = "it has no number to compare"
		}
		findings = append(findings, f)
	}
	for _, s := range now.Samples {
		judge(s.Path, was[s.Path], s)
		delete(was, s.Path)
	}
	for _, s := range before.Samples {
		if _, gone := was[s.Path]; gone && c.Equals == nil {
			judge(s.Path, s, Sample{})
		}
	}
	return findings
}

// compare judges one leaf, which may be absent before or after.
func compare(c change.Check, before, after Sample) change.CheckVerdict {
	holds := func(ok bool) change.CheckVerdict {
		if ok {
			return change.CheckPassed
		}
		return change.CheckFailed
	}
	switch {
	case c.Equals != nil:
		return holds(after.Wanted)
	case c.Keeps != nil:
		return holds(after.Wanted || !before.Wanted)
	case c.Within != "" && (before.Value == leaf.Absent || after.Value == leaf.Absent):
		return holds(after.Value != leaf.Absent)
	}
	from, to := number(cmp.Or(before.Value, "0")), number(after.Value)
	if from == nil || to == nil {
		return change.CheckUnknown
	}
	moved := new(big.Rat).Sub(to, from)
	if c.Within != "" {
		return holds(moved.Abs(moved).Cmp(c.Within.Of(from)) <= 0)
	}
	if moved.Sign() < 0 {
		moved = to // The counter was cleared, and has counted this much since.
	}
	return holds(moved.Cmp(c.GrowsByAtMost.Of(from)) <= 0)
}

var decimal = regexp.MustCompile(`^-?[0-9]{1,30}(\.[0-9]{1,30})?$`)

// number reads a value exactly, since a 64-bit counter does not fit a float. It is nil for any other value.
func number(v leaf.Value) *big.Rat {
	text := strings.Trim(string(v), `"`)
	if !decimal.MatchString(text) {
		return nil
	}
	n, _ := new(big.Rat).SetString(text)
	return n
}

// Report is what came of one check, on all that it covers.
type Report struct {
	Verdict change.CheckVerdict `json:"verdict"`
	// Passed, Unknown and Failed count the findings. Findings holds the first few, the gravest first.
	Passed   int       `json:"passed,omitempty"`
	Unknown  int       `json:"unknown,omitempty"`
	Failed   int       `json:"failed,omitempty"`
	Findings []Finding `json:"findings,omitempty"`
}

// MaxFindings bounds those of one report.
const MaxFindings = 50

func gravity(v change.CheckVerdict) int {
	return slices.Index([]change.CheckVerdict{change.CheckPassed, change.CheckUnknown, change.CheckFailed}, v)
}

// Sum makes a report of findings. With none, nothing is known.
func Sum(findings []Finding) Report {
	slices.SortStableFunc(findings, func(a, b Finding) int { return gravity(b.Verdict) - gravity(a.Verdict) })
	r := Report{Verdict: change.CheckUnknown, Findings: slices.Clone(findings[:min(len(findings), MaxFindings)])}
	for _, f := range findings {
		switch r.Verdict = findings[0].Verdict; f.Verdict {
		case change.CheckPassed:
			r.Passed++
		case change.CheckFailed:
			r.Failed++
		default:
			r.Unknown++
		}
	}
	return r
}

// Verdict returns the gravest of the checks' verdicts and, unless that is a pass, a reason that quotes no path and no value.
func Verdict(reports []Report) (verdict change.CheckVerdict, reason string) {
	verdict = change.CheckPassed
	for n, r := range reports {
		if gravity(r.Verdict) <= gravity(verdict) {
			continue
		}
		if verdict, reason = r.Verdict, fmt.Sprintf("check %d failed", n+1); verdict == change.CheckUnknown {
			reason = fmt.Sprintf("check %d is unknown", n+1)
		}
		var targets []change.Target
		for _, f := range r.Findings {
			if f.Verdict == verdict && f.Target != "" && !slices.Contains(targets, f.Target) {
				targets = append(targets, f.Target)
			}
		}
		if len(targets) > 0 {
			reason += " on " + failure.Few(targets)
		}
	}
	return verdict, reason
}
