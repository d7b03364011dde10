package screen

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	// mostNames is the longest list of targets that is written out.
	mostNames = 6
	// mostGroups is how many different parts of a transaction or a diff are written out.
	mostGroups = 20
)

// part is what there is to say about some targets.
type part struct {
	targets []change.Target
	// state follows the names, and notes stand beneath them.
	state string
	notes []string
	edits []starter.Edit
	// maskedSet is nil unless set holds secrets.
	set, maskedSet *starter.Set
	// maskedXML is empty unless xml holds secrets.
	xml, maskedXML string
}

func (p part) digest() [sha256.Size]byte {
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q%q%q%q", p.state, p.notes, setRows(p.set), p.xml)
	for _, e := range p.edits {
		_, _ = fmt.Fprintf(hash, "%s\x00%s\x00%s\x00%t", e.Path, []byte(e.Old), []byte(e.New), e.Secret)
	}
	return [sha256.Size]byte(hash.Sum(nil))
}

// merge joins the parts that say the same, so that a thousand targets with one diff take a few lines.
func merge(parts []part) (merged []part) {
	places := map[[sha256.Size]byte]int{}
	for _, p := range parts {
		digest := p.digest()
		if at, seen := places[digest]; seen {
			merged[at].targets = append(merged[at].targets, p.targets...)
		} else {
			places[digest], merged = len(merged), append(merged, p)
		}
	}
	return merged
}

func (s *Screen) parts(parts []part) {
	parts = merge(parts)
	if len(parts) > mostGroups && !s.All {
		// What went wrong must not be among what is left out.
		slices.SortStableFunc(parts, func(a, b part) int { return len(b.notes) - len(a.notes) })
		left := 0
		for _, p := range parts[mostGroups:] {
			left += len(p.targets)
		}
		defer s.Line("... and %s more; --all lists them", Count(left, "target"))
		parts = parts[:mostGroups]
	}
	for _, p := range parts {
		s.styled(bold, "%s%s", names(s, p.targets, mostNames), p.state)
		for _, note := range p.notes {
			s.Text("  ", note)
		}
		s.edits(p.edits)
		if p.maskedSet != nil && !s.ShowSecrets {
			p.set = p.maskedSet
		}
		if p.set != nil {
			s.Line("  gNMI Set:")
			s.table(nil, setRows(p.set))
		}
		if p.maskedXML != "" && !s.ShowSecrets {
			p.xml = p.maskedXML
		}
		if p.xml != "" {
			s.Line("  NETCONF:")
			s.Text("    ", p.xml)
		}
	}
}

func (s *Screen) edits(edits []starter.Edit) {
	for _, e := range slices.SortedFunc(slices.Values(edits), func(a, b starter.Edit) int { return path.Compare(a.Path, b.Path) }) {
		switch from, to := s.value(e.Old, e.Secret), s.value(e.New, e.Secret); {
		case e.Old == nil:
			s.styled(green, "  + %s: %s", e.Path, to)
		case e.New == nil:
			s.styled(red, "  - %s: %s", e.Path, from)
		default:
			s.styled(yellow, "  ~ %s: %s -> %s", e.Path, from, to)
		}
	}
}

func (s *Screen) value(value []byte, secret bool) []byte {
	if secret && !s.ShowSecrets {
		return []byte(api.Mask)
	}
	return value
}

// Diffs writes each target's edits, and the Set or the XML that its device would get if there is one.
func (s *Screen) Diffs(diffs []starter.TargetDiff) {
	if len(diffs) == 0 {
		s.Line("No differences.")
	}
	parts := make([]part, len(diffs))
	for n, d := range diffs {
		parts[n] = part{targets: []change.Target{d.Target}, edits: d.Edits, set: d.Set, maskedSet: d.MaskedSet, xml: d.XML, maskedXML: d.MaskedXML}
		if parts[n].notes = s.intentNotes(d.Intents); !d.Changes() {
			parts[n].state = ": no change"
		}
	}
	s.parts(parts)
}

// DryRun writes diffs, their sum and their digest.
func (s *Screen) DryRun(diffs []starter.TargetDiff) {
	s.Diffs(diffs)
	s.Line("%s", drySum(diffs))
	s.dryNotes(diffs)
	if digest := starter.DigestOf(diffs); digest != "" {
		s.Line("Digest: %s", digest)
	}
}

func drySum(diffs []starter.TargetDiff) string {
	leaves, targets, intents := 0, 0, map[string]bool{}
	for _, d := range diffs {
		leaves, targets = leaves+len(d.Edits), targets+min(len(d.Edits), 1)
		for _, e := range d.Intents {
			intents[e.Name] = true
		}
	}
	sum := fmt.Sprintf("Dry run: %s would change on %s.", Count(leaves, "leaf"), Count(targets, "target"))
	if len(intents) > 0 {
		sum += fmt.Sprintf(" %s would be stored or removed.", Count(len(intents), "intent"))
	}
	return sum
}

// dryNotes writes the devices' verdicts and the warnings.
func (s *Screen) dryNotes(diffs []starter.TargetDiff) {
	asked := map[change.Verdict][]change.Target{}
	for _, d := range diffs {
		asked[d.OnDevice] = append(asked[d.OnDevice], d.Target)
	}
	if accepted := asked[change.Accepted]; len(accepted) > 0 {
		s.Line("Validated by the device: %s.", names(s, accepted, mostNames))
	}
	if others := asked[change.NotAsked]; len(others) > 0 {
		s.Line("Not asked, since the device cannot validate without applying: %s.", names(s, others, mostNames))
	}
	s.Notes("Warning: ", failure.Group(convert.Each(diffs, func(d starter.TargetDiff) failure.OnTarget {
		return failure.OnTarget{Target: string(d.Target), Text: d.Warning}
	})))
}

// Drift writes how devices differ from what was applied to them.
func (s *Screen) Drift(drifts []starter.TargetDiff) {
	var parts []part
	for _, d := range drifts {
		switch p := (part{targets: []change.Target{d.Target}, state: ": applied -> on the device", edits: d.Edits}); {
		case d.Failure != nil:
			p.state, p.notes = ": not checked", []string{failure.Unnamed(string(d.Target), d.Failure.Message)}
			parts = append(parts, p)
		case len(d.Edits)+len(d.Unread) > 0:
			if p.notes = convert.Each(d.Unread, unread); len(d.Edits) == 0 {
				p.state = ": no drift in what could be read"
			}
			parts = append(parts, p)
		}
	}
	if s.parts(parts); len(parts) == 0 {
		s.Line("No drift on %s.", Count(len(drifts), "target"))
	}
}

// Skipped writes the paths of the devices' nodes that their models lack.
func (s *Screen) Skipped(drifts []starter.TargetDiff) {
	var rows [][]string
	for _, d := range drifts {
		for _, p := range d.Skipped {
			rows = append(rows, []string{string(d.Target), p})
		}
	}
	if len(rows) == 0 {
		s.Line("The models have every node that was read.")
		return
	}
	s.table([]string{"TARGET", "OUTSIDE ITS MODEL"}, rows)
}

// setRows lays out a Set, one operation a row, in the order in which the device takes them.
func setRows(set *starter.Set) (rows [][]string) {
	if set == nil {
		return nil
	}
	if set.GetPrefix() != nil {
		rows = append(rows, []string{"    prefix", pathText(set.GetPrefix())})
	}
	for _, p := range set.GetDelete() {
		rows = append(rows, []string{"    delete", pathText(p)})
	}
	for _, u := range set.GetReplace() {
		rows = append(rows, []string{"    replace", pathText(u.GetPath()), valueText(u.GetVal())})
	}
	for _, u := range set.GetUpdate() {
		rows = append(rows, []string{"    update", pathText(u.GetPath()), valueText(u.GetVal())})
	}
	for _, e := range set.GetExtension() {
		rows = append(rows, []string{"    extension", protoText(e)})
	}
	return rows
}

func pathText(p *gnmi.Path) string {
	elems, err := path.FromProto(nil, p)
	if err != nil {
		return protoText(p)
	}
	text := elems.String()
	if p.GetOrigin() != "" {
		text = p.GetOrigin() + ":" + text
	}
	if p.GetTarget() != "" {
		text += " target " + p.GetTarget()
	}
	return text
}

func valueText(v *gnmi.TypedValue) string {
	switch v := v.GetValue().(type) {
	case *gnmi.TypedValue_JsonIetfVal:
		return "json_ietf_val:" + string(v.JsonIetfVal)
	case *gnmi.TypedValue_JsonVal:
		return "json_val:" + string(v.JsonVal)
	}
	return protoText(v)
}

func protoText(m proto.Message) string {
	return strings.TrimSpace(prototext.MarshalOptions{}.Format(m))
}
