package rollout

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/lockstep-config/lockstep/change"
)

// Sent is what an abort or an undo would take back.
type Sent struct {
	// Indexes holds the transactions of the batches.
	Indexes []change.Index
	Digest  string
}

// SentOf returns what is sent of all the rollout's batches, as far as those have noted it.
func (r *Rollout) SentOf(batches []*Batch) *Sent {
	sent := &Sent{Digest: r.SentDigest(batches[:r.Current+1])}
	for _, b := range batches {
		if r.WouldTakeBack(b) {
			sent.Indexes = append(sent.Indexes, b.Index)
		}
	}
	return sent
}

// WouldTakeBack reports whether an abort or an undo would take this batch back.
func (r *Rollout) WouldTakeBack(b *Batch) bool {
	return !r.withdraws() && b.Index != 0 && b.State != change.BatchWaiting && b.State != change.BatchUndoing && b.State != change.BatchUndone
}

// withdraws reports whether an abort would only withdraw an undo that awaits approval.
func (r *Rollout) withdraws() bool {
	gate := r.Pending()
	return gate != nil && gate.Undoes != ""
}

// Reach counts the batches, from the first, among which are all that would be taken back.
func (r *Rollout) Reach() int {
	switch {
	case !r.Sent || r.withdraws() || r.Status == change.RolloutUndone:
		return 0
	case r.Backward:
		return r.Batches
	}
	return r.Current + 1
}

// Telling is how many batches, up to the one in hand, tell what is sent of all.
const Telling = 2

// SentDigest identifies what is sent. Its batches end with the one in hand, and it needs only the last Telling of them.
// The newest transaction stands for all before it, since those have passed. What a rollout that has failed has left
// is known by the time of that end instead.
func (r *Rollout) SentDigest(batches []*Batch) string {
	var newest change.Index
	for _, b := range batches[max(0, len(batches)-Telling):] {
		if r.WouldTakeBack(b) {
			newest = b.Index
		}
	}
	text := fmt.Append(nil, newest)
	if r.Status == change.RolloutFailed {
		text = fmt.Append(text, " ", r.Ended.UnixNano())
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}

// Moved reports whether what is sent no longer has this digest. The empty digest stands for whatever is sent.
func (r *Rollout) Moved(log Log, digest string) bool {
	if digest == "" {
		return false
	}
	if b := r.Batch(r.Current); b.State == change.BatchSending {
		b.Index = log.Outcome(r.sendID(b)).Index // It may have entered the log since the last step.
	}
	var batches []*Batch
	for n := max(0, r.Current+1-Telling); n <= r.Current; n++ {
		batches = append(batches, r.Batch(n))
	}
	return r.SentDigest(batches) != digest
}
