package change

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Digest identifies what the request means. It does not depend on whether defaults are spelled out,
// on the order of targets, or on white space and escapes in values.
//
// Stores keep digests to recognize a repeated request, so a request's digest must never change.
func (r Request) Digest() string {
	hash := sha256.New()
	d := digester{out: bufio.NewWriter(hash)}
	d.text(fmt.Sprintf("%+q %+q %+q %d %t %d %t %d %d", r.Message, cmp.Or(r.Isolation, Serializable), cmp.Or(r.OnReject, Undo),
		int64(r.ConfirmWithin), r.NoOverwrite, r.Rollback, r.AndLater, r.Revert, r.Restore))
	for _, targets := range [][]Target{r.Targets, r.Sync, r.Import} {
		d.text(fmt.Sprintf("%+q", slices.Compact(slices.Sorted(slices.Values(targets)))))
	}
	for _, target := range slices.Sorted(maps.Keys(r.Changes)) {
		d.text(string(target))
		d.change(r.Changes[target])
	}
	_ = d.out.Flush() // writing to a hash cannot fail
	return hex.EncodeToString(hash.Sum(nil))
}

// digester writes each text and each list after its length, so that no two requests run together alike.
type digester struct {
	out   *bufio.Writer
	value []byte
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
	for _, assignments := range []Assignments{c.Replace, c.Update} {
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
