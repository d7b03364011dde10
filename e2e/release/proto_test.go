package release_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/releasetest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

func TestProto(t *testing.T) {
	eachRelease(t, func(t *testing.T, r releasetest.Release) {
		assert.Empty(t, protoBreaks(t, r.Source(t), sharedtest.Root()))
	})
}

// protoBreaks returns what buf objects to between the .proto files of two trees. Its default rules are its strictest,
// and cover the wire, JSON and generated code.
func protoBreaks(t *testing.T, before, after string) string {
	const foundSomething = 100 // buf's exit status
	buf, image := sharedtest.Program(t, "buf"), filepath.Join(t.TempDir(), "before.binpb")
	output(t, tool(t, before, buf, "build", "--output", image))
	cmd := tool(t, after, buf, "breaking", "--against", image)
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != foundSomething {
		require.NoError(t, err)
	}
	return string(out)
}

func TestProtoCheckCanFail(t *testing.T) {
	needFlag(t)
	const file = "api/management.proto"
	text, err := os.ReadFile(filepath.Join(sharedtest.Root(), file))
	require.NoError(t, err)
	before := folderWith(t, map[string]string{file: string(text)})
	edited := func(from, to string) string {
		require.Contains(t, string(text), from)
		return folderWith(t, map[string]string{file: strings.Replace(string(text), from, to, 1)})
	}
	for _, c := range []struct{ from, to, want string }{
		{"uint64 index = 1;", "uint64 index = 999;", "was deleted"},
		{"uint64 index = 1;", "string index = 1;", "changed type"},
		{"uint64 index = 1;", "uint64 number = 1;", "changed name"},
		{"rpc Submit(", "rpc Send(", `RPC "Submit"`},
		{"(SubmitRequest) returns (stream Update)", "(SubmitRequest) returns (Update)", "streaming"},
	} {
		assert.Contains(t, protoBreaks(t, before, edited(c.from, c.to)), c.want, c.to)
	}
	assert.Empty(t, protoBreaks(t, before, edited("uint64 index = 1;", "uint64 index = 1; bool more = 999;")))
}
