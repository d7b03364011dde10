package store

import (
	"encoding/binary"
	"errors"
	"iter"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// A packed diff is a run of edits: the length that the path shares with the one before, the rest of the path,
// the old value, the new value. Numbers are uvarints, and a string is its length and its bytes.
func packDiff(diff leaf.Diff) []byte {
	packed, _ := packMarked(diff)
	return packed
}

// markEvery is how many edits lie between two marks. It is part of the format.
const markEvery = 256

// packMarked also returns the marks, of which the nth is where the diff goes on after n*markEvery edits that are not internal.
// Such an edit shares nothing with the one before it, so reading can start there. A mark has four bytes, the highest first.
func packMarked(diff leaf.Diff) (packed, marks []byte) {
	packed = []byte{}
	var previous leaf.Path
	passed := 0
	for _, e := range diff {
		if passed == markEvery {
			marks, previous, passed = binary.BigEndian.AppendUint32(marks, uint32(len(packed))), "", 0
		}
		if !e.Path.Internal() {
			passed++
		}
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
	return packed, marks
}

var errCorrupt = errors.New("a stored diff is corrupt")

// unpack yields the edits of a packed diff. An error is the last thing it yields.
func unpack(packed []byte) iter.Seq2[leaf.Edit, error] {
	return func(yield func(leaf.Edit, error) bool) {
		var e leaf.Edit
		for rest := packed; len(rest) > 0; {
			var ok bool
			if e, rest, ok = unpackEdit(rest, e.Path); !ok {
				yield(e, errCorrupt)
				return
			}
			if !yield(e, nil) {
				return
			}
		}
	}
}

func unpackEdit(packed []byte, previous leaf.Path) (e leaf.Edit, rest []byte, ok bool) {
	shared, texts, rest, ok := cutEdit(packed, len(previous))
	return leaf.Edit{Path: previous[:shared] + leaf.Path(texts[0]), Old: leaf.Value(texts[1]), New: leaf.Value(texts[2])}, rest, ok
}

// cutEdit finds the fields of the first edit, given the length of the path before it. It copies nothing.
func cutEdit(packed []byte, previous int) (shared uint64, texts [3][]byte, rest []byte, ok bool) {
	shared, n := binary.Uvarint(packed)
	if n <= 0 || shared > uint64(previous) {
		return 0, texts, nil, false
	}
	packed = packed[n:]
	for i := range texts {
		size, n := binary.Uvarint(packed)
		if n <= 0 || size > uint64(len(packed)-n) {
			return 0, texts, nil, false
		}
		texts[i], packed = packed[n:n+int(size)], packed[n+int(size):]
	}
	return shared, texts, packed, true
}

// packedDiff scans a packed diff. NULL is the empty diff.
type packedDiff struct{ diff *leaf.Diff }

func (d packedDiff) Scan(column any) error {
	packed, _ := column.([]byte)
	*d.diff = nil
	for e, err := range unpack(packed) {
		if err != nil {
			return err
		}
		*d.diff = append(*d.diff, e)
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
