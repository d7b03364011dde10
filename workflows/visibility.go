package workflows

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

// The search attributes of a Transaction workflow.
const (
	IndexAttribute   = "LockstepIndex"
	StatusAttribute  = "LockstepStatus"
	TargetsAttribute = "LockstepTargets"
)

// SearchAttributes returns what a namespace needs for transactions to be listed by index, status and target.
func SearchAttributes() map[string]enumspb.IndexedValueType {
	return map[string]enumspb.IndexedValueType{
		IndexAttribute:   enumspb.INDEXED_VALUE_TYPE_INT,
		StatusAttribute:  enumspb.INDEXED_VALUE_TYPE_KEYWORD,
		TargetsAttribute: enumspb.INDEXED_VALUE_TYPE_KEYWORD_LIST,
	}
}

// maxAttribute keeps the list of targets under Temporal's default limit of 2 KiB a value.
const maxAttribute = 1900

// publish shows the progress in the Temporal UI and to list queries. Visibility writes are dear,
// so a transaction does it only when it has to wait and when it ends.
func (t *transaction) publish(ctx workflow.Context) error {
	p := t.progress
	workflow.SetCurrentDetails(ctx, p.details())
	if !p.Searchable || t.indexed == p.Status {
		return nil
	}
	t.indexed = p.Status
	var targets []string
	size := 0
	for _, proposal := range p.Proposals {
		if size += encodedSize(string(proposal.Target)) + 1; size <= maxAttribute {
			targets = append(targets, string(proposal.Target))
		}
	}
	updates := []temporal.SearchAttributeUpdate{
		temporal.NewSearchAttributeKeyInt64(IndexAttribute).ValueSet(int64(p.Index)),
		temporal.NewSearchAttributeKeyKeyword(StatusAttribute).ValueSet(string(p.Status)),
	}
	if len(targets) > 0 {
		updates = append(updates, temporal.NewSearchAttributeKeyKeywordList(TargetsAttribute).ValueSet(targets))
	}
	return workflow.UpsertTypedSearchAttributes(ctx, updates...)
}

// detailRows bounds the list of proposals in the UI.
const detailRows = 50

func (p Progress) details() string {
	var b strings.Builder
	fmt.Fprintf(&b, "**Transaction %d: %s** (%s, %s)", p.Index, p.Status, p.Kind, p.Isolation)
	if p.Caller != "" {
		fmt.Fprintf(&b, " by %s", literal(p.Caller))
	}
	if p.Failure != nil {
		fmt.Fprintf(&b, "\n\n%s", literal(p.Failure.Text))
	}
	b.WriteString("\n\n")
	shown := p.Proposals[:min(len(p.Proposals), detailRows)]
	for _, proposal := range shown {
		fmt.Fprintf(&b, "- **%s**: %s", literal(string(proposal.Target)), proposal.State)
		if proposal.Waiting != "" {
			fmt.Fprintf(&b, ", waiting for %s", proposal.Waiting)
		}
		b.WriteByte('\n')
	}
	if more := p.Targets - len(shown); more > 0 {
		fmt.Fprintf(&b, "\nand %d more: see `lockstep show %d`\n", more, p.Index)
	}
	return b.String()
}

func nameSome(targets []change.Target) string {
	const shown = 3
	names := make([]string, 0, shown)
	for _, name := range targets[:min(len(targets), shown)] {
		names = append(names, string(name))
	}
	text := fmt.Sprintf("%.80s", strings.Join(names, ", "))
	if more := len(targets) - len(names); more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}

// outstanding is the timeline's label for a wait.
func (p Progress) outstanding() string {
	var targets []change.Target
	for _, proposal := range p.Proposals {
		if proposal.Waiting != "" {
			targets = append(targets, proposal.Target)
		}
	}
	if len(targets) == 0 {
		return "Wait for the devices"
	}
	return fitSummary("Wait for " + nameSome(targets))
}

// Details is what the Temporal UI shows beneath the summary of a transaction whose request is stored.
const Details = "The request is in Lockstep's store, not in this history. `lockstep show INDEX` prints what it changes."

// Summary returns the line that the Temporal UI shows for a transaction, in Markdown.
func Summary(kind change.Kind, targets []change.Target, message string) string {
	const shownMessage = 100
	line := fmt.Sprintf("%s on %s", kind, nameSome(targets))
	if message != "" {
		line = fmt.Sprintf("%.*s (%s)", shownMessage, message, line)
	}
	return fitSummary(line)
}

// fitSummary returns as much of a line as a summary holds, in Markdown.
func fitSummary(line string) string {
	runes := []rune(line)
	for encodedSize(literal(string(runes))) > maxSummary {
		runes = runes[:len(runes)*3/4]
	}
	return literal(string(runes))
}

// maxSummary keeps a summary, with its payload's metadata, under Temporal's default limit of 400 bytes.
const maxSummary = 350

// encodedSize is the size of text in a payload.
func encodedSize(text string) int {
	encoded, _ := json.Marshal(text) // A string always encodes.
	return len(encoded)
}

// literal keeps a user's text from being read as Markdown or HTML.
func literal(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case !unicode.IsPrint(r):
			r = ' '
		case strings.ContainsRune("\\`*_[]<>|#~&!:@", r):
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	return b.String()
}
