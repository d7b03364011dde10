package console

import (
	"cmp"
	"fmt"
	"html/template"
	"net/url"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

var functions = template.FuncMap{
	"look": lookOf, "count": count, "number": number, "headline": headline, "blocks": blocks, "crumbs": crumbs,
	"segment": url.PathEscape, "capital": capital, "since": since,
	"stamp": func(t *timestamppb.Timestamp) string { return t.AsTime().Format(time.RFC3339) },
	"clock": func(t *timestamppb.Timestamp) string { return t.AsTime().Format("2006-01-02 15:04:05 UTC") },
	"statuses": func() []string {
		return convert.Texts[string]([]change.Status{change.Failed, change.Aborted, change.Unconfirmed, change.Committed, change.Applied})
	},
	"more":   func(total uint32, shown int) int { return int(total) - shown },
	"window": func() int { return paging.WindowTargets },
	"clip":   func(text string) string { return paging.Clip(text, 300) },
}

// look is how a state is drawn. Its icon says what its tone does, so that colour is never alone.
type look struct{ Tone, Icon string }

var (
	good    = look{"good", "check"}
	bad     = look{"bad", "cross"}
	waiting = look{"info", "clock"}
	moving  = look{"busy", "dots"}
	back    = look{"warn", "undo"}
	differs = look{"warn", "differs"}
	idle    = look{"idle", "dash"}
)

var looks = map[string]look{
	"ready": good, "applied": good, "in sync": good, "accepted": good, "confirmed": good,
	"failed": bad, "refused": bad, "stuck": bad, "held": {"bad", "lock"}, "unreachable": {"bad", "unplugged"},
	"drifted": differs, "overridden": differs, "out of date": {"warn", "clock"},
	"unconfirmed": waiting, "undoing": back, "undone": back, "rolled back": back,
	"complete": good, "passed": good, "left": bad, "unknown": {"warn", "alert"}, "paused": {"warn", "pause"}, "pausing": {"warn", "pause"},
	"needs approval": waiting, "scheduled": waiting, "waiting": {"idle", "clock"}, "canceled": {"idle", "cross"},
	"aborted": {"idle", "cross"}, "skipped": idle, notSent: idle, "overruled": idle,
}

func lookOf(state string) look {
	if l, known := looks[state]; known {
		return l
	}
	return moving
}

// number writes an integer of any type with commas.
func number(n any) string {
	digits := fmt.Sprint(n)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func count(n any, noun string) string {
	switch text := number(n); {
	case text == "1":
		return "1 " + noun
	case noun == "leaf":
		return text + " leaves"
	case noun == "batch":
		return text + " batches"
	default:
		return text + " " + noun + "s"
	}
}

// capital takes Lockstep's own words, which are ASCII.
func capital(text string) string {
	first := min(1, len(text))
	return strings.ToUpper(text[:first]) + text[first:]
}

// since returns the time between two moments, as exactly as a person cares.
func since(from, to *timestamppb.Timestamp) string {
	d := max(to.AsTime().Sub(from.AsTime()), 0)
	switch {
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	case d < time.Minute:
		return fmt.Sprintf("%.1f s", d.Seconds())
	}
	return d.Round(time.Second).String()
}

// headline is a transaction's message, or else what it does.
func headline(s *browse.Summary) string {
	switch t := s.GetTransaction(); {
	case t.GetMessage() != "":
		return t.GetMessage()
	case t.GetSubject() == uint64(change.Baseline):
		return "Restore the baseline"
	case t.GetSubject() != 0:
		return fmt.Sprintf("%s of #%d", capital(t.GetKind()), t.GetSubject())
	case s.GetSummary() != "" && t.GetKind() == string(change.KindChange):
		return s.GetSummary()
	case t.GetKind() == string(change.KindIntent):
		return "Apply intents"
	default:
		return capital(t.GetKind())
	}
}

// block is some edits of neighbouring leaves.
type block struct {
	Parent string
	Edits  []namedEdit
}

type namedEdit struct {
	*api.Edit
	Name string
}

func blocks(edits []*api.Edit) (all []block) {
	for _, e := range edits {
		steps := leaf.Path(e.GetPath()).Steps()
		name := steps[len(steps)-1]
		if parent := cmp.Or(strings.TrimSuffix(e.GetPath(), "/"+name), "/"); len(all) == 0 || all[len(all)-1].Parent != parent {
			all = append(all, block{Parent: parent})
		}
		all[len(all)-1].Edits = append(all[len(all)-1].Edits, namedEdit{e, name})
	}
	return all
}

type crumb struct{ Name, Path string }

func crumbs(path string) (all []crumb) {
	at := ""
	for _, step := range leaf.Path(path).Steps() {
		at += "/" + step
		all = append(all, crumb{step, at})
	}
	return all
}
