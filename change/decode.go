package change

import (
	"slices"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// LastWord stands for the caller's latest transaction, where people write an index.
const LastWord = "last"

// written is a request as people write it, where an index need not be a number.
type written struct {
	Request
	Rollback document.Node `json:"rollback"`
	Revert   document.Node `json:"revert"`
	Restore  document.Node `json:"restore"`
	// A file can be one intent.
	Name      string                 `json:"intent"`
	Priority  Priority               `json:"priority"`
	Config    map[Target]Assignments `json:"config"`
	Exclusive []string               `json:"exclusive"`
}

// decode reads a request. It takes LastWord for an index unless last is nil.
func decode(root document.Node, last func() (Index, error)) (r Request, err error) {
	var w written
	if err := (document.Decoder{}).DecodeFile(root, &w); err != nil {
		return r, err
	}
	r = w.Request
	if hasKey(root, "intent", "priority", "config", "exclusive") {
		if hasKey(root, "intents") {
			return r, root.Near("intents").Errorf("a file is either one intent or has a list of intents, not both")
		}
		r.Intents = []Intent{{Name: w.Name, Priority: w.Priority, Config: w.Config, Exclusive: w.Exclusive}}
	}
	if r.Rollback, err = decodeIndex(w.Rollback, last); err != nil {
		return r, err
	}
	if r.Revert, err = decodeIndex(w.Revert, last); err != nil {
		return r, err
	}
	if r.Restore, err = decodeIndex(w.Restore, last); err != nil {
		return r, err
	}
	if r.Restore == 0 && !w.Restore.IsEmpty() && !namesAnotherKind(root) {
		r.Restore = Baseline
	}
	return r, r.noteEmpty(root)
}

func decodeIndex(n document.Node, last func() (Index, error)) (index Index, err error) {
	if last == nil || string(n.JSON()) != `"`+LastWord+`"` {
		err = document.Decoder{}.Decode(n, &index)
	} else if index, err = last(); err != nil {
		err = n.Errorf("%w", err)
	}
	return index, err
}

// namesAnotherKind tells "restore: 0" from the zero of a program that sends every key. An empty key counts,
// so that a program with no changes to make does not return the whole network to its baseline.
func namesAnotherKind(root document.Node) bool {
	return hasKey(root, "changes", "rollback", "revert", "sync", "import", "intent", "intents", "delete_intents", "release_intents", "sync_intents")
}

func hasKey(root document.Node, keys ...string) bool {
	for key := range root.Members() {
		if slices.Contains(keys, key) {
			return true
		}
	}
	return false
}

// noteEmpty keeps a safeguard that was left empty, as by a template's unset variable, from reading as one that is not wanted.
func (r *Request) noteEmpty(root document.Node) error {
	for key, value := range root.Members() {
		switch {
		case !slices.Contains(optionKinds[key], r.Kind()) || !value.IsBlank():
		case key == "targets":
			r.Targets = []Target{} // Check refuses it, as it does from Go.
		case key == "confirm_within":
			return value.Errorf("confirm_within is empty; give a time such as 10m, or leave the key out to apply the change for good")
		case key == "no_overwrite":
			return value.Errorf("no_overwrite is empty; write true or false")
		}
	}
	return nil
}
