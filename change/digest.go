package change

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Digest identifies what the request means. It does not depend on whether defaults are spelled out,
// on the order of targets, or on white space and escapes in values.
//
// Stores keep digests to recognize a repeated request, so a request's digest must never change.
func (r Request) Digest() string {
	d := newDigester()
	d.text(fmt.Sprintf("%+q %+q %+q %d %t %d %t %d %d", r.Message, cmp.Or(r.Isolation, Serializable), cmp.Or(r.OnReject, Undo),
		int64(r.ConfirmWithin), r.NoOverwrite, r.Rollback, r.AndLater, r.Revert, r.Restore))
	for _, targets := range [][]Target{r.Targets, r.Sync, r.Import} {
		d.text(fmt.Sprintf("%+q", slices.Compact(slices.Sorted(slices.Values(targets)))))
	}
	for _, target := range slices.Sorted(maps.Keys(r.Changes)) {
		d.text(string(target))
		d.change(r.Changes[target])
	}
	// What follows counts only where it is used. No target has the empty name that sets each part off.
	for _, target := range slices.Sorted(maps.Keys(r.Changes)) {
		if c := r.Changes[target]; len(c.Add)+len(c.Remove) > 0 {
			d.text("")
			d.text("members of " + string(target))
			d.assignments(c.Add, c.Remove)
		}
	}
	if r.Expect != "" {
		d.text("")
		d.text("expect " + r.Expect)
	}
	if r.Rollout != nil || r.Force {
		plan, _ := json.Marshal(r.Rollout) // One that has passed Check encodes.
		d.text("")
		d.text(fmt.Sprintf("rollout %s %t", plan, r.Force))
	}
	if r.Kind() == KindIntent {
		d.text("")
		d.text(fmt.Sprintf("intents %+q %t", r.Source, r.Prune))
		digests := make([]string, len(r.Intents))
		for n, in := range r.Intents {
			digests[n] = in.Digest()
		}
		for _, list := range [][]string{digests, r.DeleteIntents, r.ReleaseIntents, r.SyncIntents} {
			d.text(fmt.Sprintf("%+q", slices.Sorted(slices.Values(list))))
		}
	}
	return d.sum()
}

// Digest identifies what the intent says, wherever it was written. Stores keep it, so it must never change.
func (in Intent) Digest() string {
	d := newDigester()
	d.text(fmt.Sprintf("%+q %d %+q", in.Name, in.Priority, slices.Sorted(slices.Values(in.Exclusive))))
	for _, target := range in.Named() {
		d.text(string(target))
		d.assignments(in.Config[target])
	}
	return d.sum()
}

// digester writes each text and each list after its length, so that no two requests run together alike.
type digester struct {
	out   *bufio.Writer
	hash  hash.Hash
	value []byte
}

func newDigester() *digester {
	h := sha256.New()
	return &digester{out: bufio.NewWriter(h), hash: h}
}

func (d *digester) sum() string {
	_ = d.out.Flush() // writing to a hash cannot fail
	return hex.EncodeToString(d.hash.Sum(nil))
}

func (d *digester) count(n int) {
	_, _ = d.out.Write(binary.AppendUvarint(d.out.AvailableBuffer(), uint64(n)))
}

func (d *digester) text(s string) {
	d.count(len(s))
	_, _ = d.out.WriteString(s)
}

func (d *digester) change(c Change) {
	d.count(len(c.Delete))
	for _, path := range c.Delete {
		d.text(path)
	}
	d.assignments(c.Replace, c.Update)
}

func (d *digester) assignments(lists ...Assignments) {
	for _, assignments := range lists {
		d.count(len(assignments))
		for _, a := range assignments {
			value := []byte(a.Value)
			if json.Valid(value) {
				d.value = document.Normalize(d.value[:0], value)
				value = d.value
			}
			d.text(a.Path)
			d.count(len(value))
			_, _ = d.out.Write(value)
		}
	}
}
