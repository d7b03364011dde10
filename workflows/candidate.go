package workflows

import (
	"fmt"
	"strings"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

const (
	// CandidateName is the name of the Candidate workflow.
	CandidateName = "Candidate"
	// ChangedSignal tells a Candidate workflow to look at the store again. It carries nothing, so a spare one does no harm.
	ChangedSignal = "changed"
)

// The activities of a Candidate workflow. Each takes the candidate's ID, and returns its Standing.
const (
	CheckCandidate Activity = "CheckCandidate"
	AbortCandidate Activity = "AbortCandidate"
)

// CandidateID returns the ID of a candidate's workflow.
func CandidateID(id string) string { return change.ReservedPrefix + "candidate/" + id }

// CandidateSummary returns the line that the Temporal UI shows for a candidate, in Markdown.
func CandidateSummary(owner, message string) string {
	line := fmt.Sprintf("candidate of %.80s", owner)
	if message != "" {
		line = fmt.Sprintf("%.100s (%s)", message, line)
	}
	return fitSummary(line)
}

// Standing is where a candidate stands. It holds no path and no value.
type Standing struct {
	Owner  string `json:"owner"`
	Status string `json:"status"`
	Ended  bool   `json:"ended,omitempty"`
	// Cause says why it was aborted.
	Cause string `json:"cause,omitempty"`
	// Index is its transaction, once that is in the log.
	Index  change.Index `json:"index,omitempty"`
	Writes int          `json:"writes,omitempty"`
	// Targets holds the first few that it has written, and WaitingFor the first few candidates in its way.
	Targets    []change.Target `json:"targets,omitempty"`
	WaitingFor []string        `json:"waiting_for,omitempty"`
	// CheckIn is how soon it can expire.
	CheckIn time.Duration `json:"check_in,omitempty"`
}

// Candidate holds a candidate's idle timer, and shows it in the UI until it has ended. Canceling it aborts an open candidate.
func Candidate(ctx workflow.Context, id string) (Standing, error) {
	var standing Standing
	if err := workflow.SetQueryHandler(ctx, StatusQuery, func() (Standing, error) { return standing, nil }); err != nil {
		return standing, err
	}
	changed, canceled := workflow.GetSignalChannel(ctx, ChangedSignal), ctx
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	for {
		// The activity sees whatever the signals so far were about, and so does the first one of the next run.
		for changed.ReceiveAsync(nil) {
		}
		look := CheckCandidate
		if canceled.Err() != nil {
			look = AbortCandidate
		}
		var next Standing
		if err := local(ctx, look, id).Get(ctx, &next); err != nil {
			return standing, err
		}
		standing = next
		workflow.SetCurrentDetails(ctx, standing.details(id))
		if standing.Ended || look == AbortCandidate {
			return standing, canceled.Err()
		}
		if _, err := workflow.AwaitWithOptions(ctx,
			workflow.AwaitOptions{Timeout: standing.CheckIn, TimerOptions: workflow.TimerOptions{Summary: "Expire unless used"}},
			func() bool { return changed.Len() > 0 || canceled.Err() != nil }); err != nil {
			return standing, err
		}
		if historyIsLong(ctx) && canceled.Err() == nil {
			return standing, workflow.NewContinueAsNewError(ctx, CandidateName, id)
		}
	}
}

func (s Standing) details(id string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "**Candidate %s: %s** by %s\n\nWrites: %d", literal(id), s.Status, literal(s.Owner), s.Writes)
	for _, target := range s.Targets {
		fmt.Fprintf(&b, "\n- %s", literal(string(target)))
	}
	if len(s.WaitingFor) > 0 {
		fmt.Fprintf(&b, "\n\nWaiting for %s", literal(strings.Join(s.WaitingFor, ", ")))
	}
	if s.Index != 0 {
		fmt.Fprintf(&b, "\n\nTransaction %d", s.Index)
	}
	if s.Cause != "" {
		fmt.Fprintf(&b, "\n\n%s", literal(s.Cause))
	}
	return b.String()
}
