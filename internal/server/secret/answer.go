package secret

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

// content is what a field of text or bytes holds.
type content int

const (
	unknown  content = iota
	plain            // names, paths and what users wrote about their changes
	prose            // Lockstep's words, which may go on to quote a device
	foreign          // a device's words, or an account of what it sent
	value            // the value of the leaf that its message's "path" names
	withheld         // a document that no model describes
	marked           // a document, in a message whose "secrets" says whether it holds any
	twinned          // a document, with a field "masked_NAME" beside it that is set if it holds secrets
)

// contents knows a field as MESSAGE.FIELD, or else by its own name.
var contents = map[string]content{
	"Failure.message": prose, "warning": prose, "warnings": prose, "reason": prose, "waiting_for": prose,
	"held": prose, "misfit": prose, "unchecked": prose, "Violation.text": prose, "summary": prose,

	"Unread.reason": foreign, "definition": withheld, "ExportResponse.request": marked,

	"value": value, "old": value, "new": value,

	"id": plain, "kind": plain, "status": plain, "state": plain, "caller": plain, "owner": plain, "message": plain,
	"isolation": plain, "on_reject": plain, "on_device": plain, "candidate": plain, "invariant": plain, "trace": plain,
	"target": plain, "targets": plain, "name": plain, "address": plain, "model": plain, "labels": plain, "link": plain, "node": plain,
	"path": plain, "skipped": plain, "enters": plain, "leaves": plain, "added": plain, "changed": plain, "removed": plain, "renamed": plain,
	"masked_set": plain, "masked_xml": plain, "intents": plain, "source": plain, "digest": plain,
	"label": plain, "start": plain, "Summary.summary": plain, "description": plain, "type": plain,
	// No check may read a secret.
	"selector": plain, "demand": plain, "verdict": plain, "callers": plain, "CheckFinding.before": plain, "CheckFinding.after": plain,
}

func contentOf(f protoreflect.FieldDescriptor) content {
	name, siblings := string(f.Name()), f.ContainingMessage().Fields()
	c := cmp.Or(contents[string(f.Parent().Name())+"."+name], contents[name])
	switch single := f.Cardinality() != protoreflect.Repeated; {
	case single && maskedTwin(f) != nil:
		return twinned
	case c == value && (!single || siblings.ByName("path") == nil), c != plain && f.Kind() != protoreflect.StringKind:
		return unknown
	}
	return c
}

func maskedTwin(f protoreflect.FieldDescriptor) protoreflect.FieldDescriptor {
	return f.ContainingMessage().Fields().ByName("masked_" + f.Name())
}

// element describes a field's value or, for a map, each of its values.
func element(f protoreflect.FieldDescriptor) protoreflect.FieldDescriptor {
	if f.IsMap() {
		return f.MapValue()
	}
	return f
}

func isText(f protoreflect.FieldDescriptor) bool {
	kind := element(f).Kind()
	return kind == protoreflect.StringKind || kind == protoreflect.BytesKind
}

// Answer returns what the caller may read of a management answer, which it leaves as it is. It fails on an answer
// with a field that it does not know, so that whatever is added to the API stays closed until it is judged here.
func Answer(ctx context.Context, inv *inventory.Inventory, answer proto.Message) (proto.Message, error) {
	if !auth.From(ctx).HidesSecrets() {
		return answer, nil
	}
	answer = proto.Clone(answer)
	return answer, masker{ctx: ctx, inventory: inv}.message(answer.ProtoReflect())
}

type masker struct {
	ctx       context.Context
	inventory *inventory.Inventory
	// target is the one that the nearest message names.
	target change.Target
}

func (k masker) message(m protoreflect.Message) (err error) {
	k.target = cmp.Or(change.Target(textOf(m, "target")), k.target)
	m.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		switch {
		case isText(f):
			err = k.text(m, f)
		case element(f).Message() == nil:
		case f.IsMap():
			v.Map().Range(func(_ protoreflect.MapKey, v protoreflect.Value) bool {
				err = k.message(v.Message())
				return err == nil
			})
		case f.IsList():
			for n := 0; n < v.List().Len() && err == nil; n++ {
				err = k.message(v.List().Get(n).Message())
			}
		default:
			err = k.message(v.Message())
		}
		return err == nil
	})
	return err
}

func textOf(m protoreflect.Message, name protoreflect.Name) string {
	if f := m.Descriptor().Fields().ByName(name); f != nil && f.Kind() == protoreflect.StringKind && !f.IsList() {
		return m.Get(f).String()
	}
	return ""
}

func (k masker) text(m protoreflect.Message, f protoreflect.FieldDescriptor) error {
	switch c := contentOf(f); {
	case c == plain, c == marked && !flagged(m, "secrets"):
	case c == withheld:
		m.Clear(f)
	case c == prose:
		rewrite(m, f, func(text string) string { return Text(k.ctx, text) })
	case c == foreign:
		rewrite(m, f, func(string) string { return Withheld })
	case c == value:
		if JudgeOf(k.inventory, k.target).Secret(leaf.Path(textOf(m, "path"))) || flagged(m, "secret") { // A reload may have come since the flag was set.
			m.Set(f, protoreflect.ValueOfString(string(Masked)))
		}
	case c == twinned:
		if m.Has(maskedTwin(f)) {
			m.Set(f, m.Get(maskedTwin(f)))
		}
	default:
		return failure.Denied.Errorf("a caller with hide_secrets may not have this answer, since its %s may hold secrets", f.FullName())
	}
	return nil
}

func flagged(m protoreflect.Message, name protoreflect.Name) bool {
	f := m.Descriptor().Fields().ByName(name)
	return f != nil && f.Kind() == protoreflect.BoolKind && m.Get(f).Bool()
}

func rewrite(m protoreflect.Message, f protoreflect.FieldDescriptor, edit func(string) string) {
	if !f.IsList() {
		m.Set(f, protoreflect.ValueOfString(edit(m.Get(f).String())))
		return
	}
	for list, n := m.Mutable(f).List(), 0; n < list.Len(); n++ {
		list.Set(n, protoreflect.ValueOfString(edit(list.Get(n).String())))
	}
}
