package store

import (
	"encoding/binary"
	"errors"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// A packed diff is a run of edits: the length that the path shares with the one before, the rest of the path,
// the old value, the new value. Numbers are uvarints, and a string is its length and its bytes.
func packDiff(diff leaf.Diff) []byte {
	packed := []byte{}
	var previous leaf.Path
	for _, e := range diff {
		shared := 0
		for shared < min(len(previous), len(e.Path)) && previous[shared] == e.Path[shared] {
			shared++
		}
		packed = binary.AppendUvarint(packed, uint64(shared))
		for _, text := range [...]string{string(e.Path[shared:]), string(e.Old), string(e.New)} {
			packed = append(binary.AppendUvarint(packed, uint64(len(text))), text...)
		}
		previous = e.Path
	}
	return packed
}

var errCorrupt = errors.New("a stored diff is corrupt")

// packedDiff scans a packed diff. NULL is the empty diff.
type packedDiff struct{ diff *leaf.Diff }

func (d packedDiff) Scan(column any) error {
	packed, _ := column.([]byte)
	*d.diff = nil
	var previous leaf.Path
	for len(packed) > 0 {
		shared, n := binary.Uvarint(packed)
		if n <= 0 || shared > uint64(len(previous)) {
			return errCorrupt
		}
		packed = packed[n:]
		var texts [3][]byte
		for i := range texts {
			size, n := binary.Uvarint(packed)
			if n <= 0 || size > uint64(len(packed)-n) {
				return errCorrupt
			}
			texts[i], packed = packed[n:n+int(size)], packed[n+int(size):]
		}
		previous = previous[:shared] + leaf.Path(texts[0])
		*d.diff = append(*d.diff, leaf.Edit{Path: previous, Old: leaf.Value(texts[1]), New: leaf.Value(texts[2])})
	}
	return nil
}

// Claims are packed as edits, with Whole as the new value.
func packClaims(claims []rules.Claim) []byte {
	diff := make(leaf.Diff, len(claims))
	for i, c := range claims {
		diff[i] = leaf.Edit{Path: c.Path, New: leaf.Value(c.Whole)}
	}
	return packDiff(diff)
}

type packedClaims struct{ claims *[]rules.Claim }

func (p packedClaims) Scan(column any) error {
	var diff leaf.Diff
	err := packedDiff{&diff}.Scan(column)
	*p.claims = nil
	for _, e := range diff {
		*p.claims = append(*p.claims, rules.Claim{Path: e.Path, Whole: string(e.New)})
	}
	return err
}
