package planner

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// Diffs is what a request changes, by target.
type Diffs map[change.Target]leaf.Diff

// Digest identifies the diffs, with what they do to ownership. A target that does not change does not count.
func (d Diffs) Digest() string {
	hash := sha256.New()
	for _, target := range slices.Sorted(maps.Keys(d)) {
		for _, e := range d[target] {
			_, _ = fmt.Fprintf(hash, "%s\x00%s\x00%s\x00%s\x00", target, e.Path, e.Old, e.New) // Writing to a hash cannot fail.
		}
	}
	return hex.EncodeToString(hash.Sum(nil)[:16])
}

// unexpected refuses diffs that are not those which a request expects.
func (d Diffs) unexpected(r change.Request) *rules.Failure {
	if r.Expect == "" || r.Expect == d.Digest() {
		return nil
	}
	return rules.Failf(failure.Precondition, "the diffs are no longer those of the dry run with the digest %s; run it again with --dry-run, and review them", r.Expect)
}
