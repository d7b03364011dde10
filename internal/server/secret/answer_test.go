package secret

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

var auditor = auth.NewCaller("auditor", config.Role{HideSecrets: true})

func TestEveryFieldOfAnAnswerIsKnown(t *testing.T) {
	seen := map[protoreflect.FullName]bool{}
	var visit func(protoreflect.MessageDescriptor)
	visit = func(m protoreflect.MessageDescriptor) {
		if m == nil || seen[m.FullName()] {
			return
		}
		seen[m.FullName()] = true
		for n := range m.Fields().Len() {
			f := m.Fields().Get(n)
			assert.False(t, isText(f) && contentOf(f) == unknown, "say in contents what %s holds", f.FullName())
			visit(element(f).Message())
		}
	}
	for _, file := range []protoreflect.FileDescriptor{api.File_api_management_proto, browse.File_api_browse_browse_proto} {
		methods := file.Services().Get(0).Methods()
		for n := range methods.Len() {
			visit(methods.Get(n).Output())
		}
	}
	require.True(t, seen["lockstep.v1.Edit"])
}

func TestAnswer(t *testing.T) {
	ctx, inv := auth.With(t.Context(), auditor), new(inventory.Inventory)
	diffs := &api.Diffs{Targets: []*api.TargetDiff{
		{
			Set: []byte("hunter2"), MaskedSet: []byte("masked Set"), Xml: "hunter2", MaskedXml: "masked XML",
			Edits:   []*api.Edit{{Path: "/in/no/model", New: `"hunter2"`}},
			Failure: &api.Failure{Message: "leaf1 refused the change: hunter2"}, Unread: []*api.Unread{{Reason: "hunter2"}},
		},
		{Xml: "harmless"},
	}}
	told, err := Answer(ctx, inv, diffs)
	require.NoError(t, err)
	require.NotContains(t, prototext.Format(told), "hunter2")
	targets := told.(*api.Diffs).Targets
	require.Equal(t, []string{"masked XML", "harmless"}, []string{targets[0].Xml, targets[1].Xml})
	require.Empty(t, targets[0].Edits[0].Old, "an absent value stays absent")
	require.Equal(t, "hunter2", diffs.Targets[0].Xml, "its sender may still use it")

	_, err = Answer(ctx, inv, &api.SubmitRequest{Request: "hunter2"})
	require.True(t, failure.Denied.Is(err), "a field that nobody has judged: %v", err)
}

func TestText(t *testing.T) {
	const held = `; it is held until "lockstep rollback 7 --and-later" (transaction 7, ID a-1)`
	const resists = `; roll back what it refuses, or keep what it has with "lockstep import leaf1"`
	refusal := &device.Refusal{Code: codes.Internal, Text: "hunter2"}
	for text, want := range map[string]string{
		"leaf1 refused the change: no:\nhunter2" + held:           "leaf1 refused the change: " + Withheld + held,
		"it refuses its applied configuration: hunter2" + resists: "it refuses its applied configuration: " + Withheld + resists,
		"cannot read leaf1: " + refusal.Error():                   "cannot read leaf1: Internal: " + Withheld,
		"leaf1: bad [...] hunter2":                                "leaf1: bad [...] " + Withheld,
		"leaf1: /mtu: 70000 is outside 0..65535":                  "leaf1: /mtu: 70000 is outside 0..65535",
		"dial tcp: connect: connection refused":                   "dial tcp: connect: connection refused",
	} {
		require.Equal(t, want, Text(auth.With(t.Context(), auditor), text))
		require.Equal(t, text, Text(t.Context(), text))
	}
}
