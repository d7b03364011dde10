package sieve

import (
	"hash/maphash"
	"iter"
)

const pieceBits, longestPiece = 1 << 12, 4

// pieces is a Bloom filter of every run of up to longestPiece bytes in some texts. What is part of one of those has no other runs.
type pieces [pieceBits / 64]uint64

// bitsOf yields two bits for each run.
func bitsOf(text string) iter.Seq[uint16] {
	return func(yield func(uint16) bool) {
		for from := range len(text) {
			for to := from + 1; to <= min(len(text), from+longestPiece); to++ {
				if hash := maphash.String(seed, text[from:to]); !yield(uint16(hash%pieceBits)) || !yield(uint16(hash>>32%pieceBits)) {
					return
				}
			}
		}
	}
}

func (p *pieces) add(text string) {
	for bit := range bitsOf(text) {
		p[bit/64] |= 1 << (bit % 64)
	}
}

func (p *pieces) has(bits []uint16) bool {
	for _, bit := range bits {
		if p[bit/64]&(1<<(bit%64)) == 0 {
			return false
		}
	}
	return true
}
