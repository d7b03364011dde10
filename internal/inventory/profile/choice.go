package profile

import (
	"fmt"
	"slices"
	"strings"
)

// Encoding is how values travel to a device.
type Encoding uint8

// The encodings.
const (
	FromCapabilities Encoding = iota // the first of the others that the device advertises
	JSONIETF
	JSON
	Proto // one typed update a leaf
)

func (Encoding) words() []string { return []string{"auto", "json_ietf", "json", "proto"} }

func (e Encoding) String() string { return e.words()[e] }

// UnmarshalText reads the word that String prints.
func (e *Encoding) UnmarshalText(text []byte) error { return choose(e, "encoding", text) }

// LeafForm is how a single leaf travels under a JSON encoding.
type LeafForm uint8

// The forms of a leaf.
const (
	ScalarLeaves LeafForm = iota // as a typed scalar
	JSONLeaves                   // as a bare JSON value
)

func (LeafForm) words() []string { return []string{"scalar", "json"} }

func (f LeafForm) String() string { return f.words()[f] }

// UnmarshalText reads the word that String prints.
func (f *LeafForm) UnmarshalText(text []byte) error { return choose(f, "form of leaves", text) }

// Reordering is how an ordered-by-user list is sent whole.
type Reordering uint8

// The ways to reorder.
const (
	Replace  Reordering = iota // replace the container around the list, if it holds nothing else; otherwise Recreate
	Recreate                   // delete the entries and add the whole list, in the same Set
)

func (Reordering) words() []string { return []string{"replace", "recreate"} }

func (r Reordering) String() string { return r.words()[r] }

// UnmarshalText reads the word that String prints.
func (r *Reordering) UnmarshalText(text []byte) error {
	return choose(r, "way to send ordered lists", text)
}

// GetType is the type of Get that a device accepts.
type GetType uint8

// The types of Get.
const (
	GetAuto   GetType = iota // the type that is wanted, or ALL if the device rejects that
	GetAll                   // ALL only
	GetConfig                // CONFIG only; state is read with Subscribe
)

func (GetType) words() []string { return []string{"auto", "all", "config"} }

func (t GetType) String() string { return t.words()[t] }

// UnmarshalText reads the word that String prints.
func (t *GetType) UnmarshalText(text []byte) error { return choose(t, "type of Get", text) }

type choice interface {
	~uint8
	words() []string
}

func choose[C choice](c *C, what string, text []byte) error {
	words := (*c).words()
	i := slices.Index(words, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("unknown %s %q; use one of %s", what, text, strings.Join(words, ", "))
	}
	*c = C(i)
	return nil
}
