package scope

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// outline is the leaves that a model can hold, without the model: for each, a hash of its path less the keys' values.
// It is sorted. Stores keep outlines, so how they are made must never change.
type outline []uint64

// shape is such a hash, of the text so far. It is 64-bit FNV-1a.
type shape uint64

const noText shape = 14695981039346656037

func (h shape) add(text string) shape {
	for i := range len(text) {
		h = (h ^ shape(text[i])) * 1099511628211
	}
	return h
}

func outlineOf(model *schema.Model) outline {
	var o outline
	var walk func(*schema.Node, shape)
	walk = func(parent *schema.Node, above shape) {
		for _, n := range parent.Children() {
			if !n.Config {
				continue
			}
			h := above.add("/").add(n.PathName)
			if n.HasValue() || n.Presence || n.OrderedByUser {
				o = append(o, uint64(h))
			}
			for _, key := range n.KeyLeaves() {
				h = h.add("[").add(key.Name)
			}
			walk(n, h)
		}
	}
	walk(model.Root(), noText)
	slices.Sort(o)
	return o
}

func (o outline) has(p leaf.Path) bool {
	h, rest := noText, string(p)
	for {
		text, value, keyed := strings.Cut(rest, "=")
		if h = h.add(text); !keyed {
			_, found := slices.BinarySearch(o, uint64(h))
			return found
		}
		end := 0
		for ; end < len(value) && value[end] != ']'; end++ {
			if value[end] == '\\' {
				end++
			}
		}
		rest = value[min(end+1, len(value)):]
	}
}

func (o outline) bytes() []byte {
	packed := make([]byte, 0, 8*len(o))
	for _, h := range o {
		packed = binary.BigEndian.AppendUint64(packed, h)
	}
	return packed
}

func parseOutline(packed []byte) (o outline) {
	for ; len(packed) >= 8; packed = packed[8:] {
		o = append(o, binary.BigEndian.Uint64(packed))
	}
	return o
}
