package workflows

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// Input starts a Transaction workflow, whose ID is the transaction's. Its JSON is that of a change file,
// so a change.Request can be passed in its place.
type Input struct {
	// Request is nil when it is already in the store under the workflow's ID, which is written {"stored":true}.
	// That keeps its values out of Temporal.
	Request *change.Request
}

const storedInput = `{"stored":true}`

// MarshalJSON implements json.Marshaler.
func (in Input) MarshalJSON() ([]byte, error) {
	if in.Request == nil {
		return []byte(storedInput), nil
	}
	return json.Marshal(in.Request)
}

// UnmarshalJSON implements json.Unmarshaler.
func (in *Input) UnmarshalJSON(text []byte) error {
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil || compact.String() == storedInput {
		in.Request = nil
		return err
	}
	in.Request = new(change.Request)
	return json.Unmarshal(withoutNullOptions(text), in.Request)
}

// withoutNullOptions leaves out two options where they are null. A change file may not leave them empty, but programs
// write null for what they do not set, and a history that holds such an input must replay.
func withoutNullOptions(text []byte) []byte {
	root, err := document.ParseJSON(text)
	if err != nil || !root.IsMapping() {
		return text
	}
	var kept [][]byte
	found := false
	for key, value := range root.Members() {
		if value.IsEmpty() && (key == "confirm_within" || key == "no_overwrite") {
			found = true
		} else {
			kept = append(kept, slices.Concat(rawjson.AppendString(nil, key), []byte(":"), value.JSON()))
		}
	}
	if !found {
		return text
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(kept, []byte(",")))
}

// MaxListed bounds the targets that a Progress names, since Temporal caps a payload.
const MaxListed = 1000

// Progress is where a transaction stands. Every phase returns it, as do the workflow and its query "status".
// It holds no configuration.
type Progress struct {
	Index     change.Index     `json:"index"`
	Kind      change.Kind      `json:"kind"`
	Isolation change.Isolation `json:"isolation"`
	Message   string           `json:"message,omitempty"`
	Caller    string           `json:"caller,omitempty"`
	// Phase is the one that is running, or that ran last.
	Phase   Activity      `json:"phase,omitempty"`
	Status  change.Status `json:"status"`
	Failure *Failure      `json:"failure,omitempty"`
	// Targets counts the proposals. Proposals lists the first MaxListed of them.
	Targets   int        `json:"targets"`
	Proposals []Proposal `json:"proposals,omitempty"`

	// Queue is the target at whose Target workflow the transaction waits for its turn.
	Queue change.Target `json:"queue,omitempty"`
	// ConfirmIn is the time left to confirm the change.
	ConfirmIn time.Duration `json:"confirm_in,omitempty"`
	// Large is set when validation and commit may take long.
	Large bool `json:"large,omitempty"`
	// Searchable is set when the namespace has the search attributes.
	Searchable bool `json:"searchable,omitempty"`
}

// States returns the state of each listed proposal.
func (p Progress) States() []change.ProposalState {
	states := make([]change.ProposalState, len(p.Proposals))
	for n, proposal := range p.Proposals {
		states[n] = proposal.State
	}
	return states
}

// Proposal is one target's part of a transaction.
type Proposal struct {
	Target change.Target        `json:"target"`
	State  change.ProposalState `json:"state"`
	// Waiting says why it is outstanding.
	Waiting string `json:"waiting,omitempty"`
}

// Failure says why a transaction did not succeed. The full text, which may quote values, is in "lockstep show".
type Failure struct {
	// Code is the name of a gRPC status code. It is also the type of the workflow's error.
	Code string `json:"code"`
	Text string `json:"text"`
}

// Step is the input of a phase.
type Step struct {
	ID string `json:"id"`
	// Request is the workflow's own input, for Initialize.
	Request *change.Request `json:"request,omitempty"`
	// Seen, for Apply, makes it wait without a limit until the proposals' states differ from these.
	Seen []change.ProposalState `json:"seen,omitempty"`
}
