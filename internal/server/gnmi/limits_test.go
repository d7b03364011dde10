package gnmi_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

// rawSet sends encoded fields as a SetRequest, which spares the test the memory of a huge one.
func (c client) rawSet(fields []byte) error {
	var req emptypb.Empty
	req.ProtoReflect().SetUnknown(fields)
	return c.Conn().Invoke(c.ctx, gnmi.GNMI_Set_FullMethodName, &req, &gnmi.SetResponse{})
}

func (c client) encode(pieces ...string) []byte {
	encoded, err := proto.Marshal(c.setRequest(pieces...))
	require.NoError(c.t, err)
	return encoded
}

func (c client) setBanner(text string) error {
	req := c.setRequest(typed(banner, ""))
	req.Update[0].Val.Value = &gnmi.TypedValue_StringVal{StringVal: text}
	_, err := c.gnmi().Set(c.ctx, req)
	return err
}

func nested(depth int) string {
	return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
}

func TestDefaultLimitsUnderAMemoryCap(t *testing.T) {
	n := newNetwork(t, 1, "")
	n.Wrapper = []string{sharedtest.Program(t, "prlimit"), fmt.Sprintf("--data=%d", 1536<<20)}
	n.Start()
	c, bare := n.client(t), client{t: t}

	requireStatus(t, c.setBanner(strings.Repeat("x", 65<<20)), codes.ResourceExhausted, "67108864")

	leaves := append(c.encode(), bytes.Repeat(bare.encode(typed(hostname, "uint_val:1")), 1_000_001)...)
	requireStatus(t, c.rawSet(leaves), codes.ResourceExhausted, "1000000 leaves")

	var targets []byte
	for i := range 10_001 {
		targets = append(targets, bare.encode(fmt.Sprintf(`delete{target:"t%d"}`, i))...)
	}
	requireStatus(t, c.rawSet(targets), codes.ResourceExhausted, "10000 targets")

	c.mustSet(update("/system/notes", nested(128)))
	c.refused(codes.ResourceExhausted, "128", update("/system/notes", nested(129)))
	c.refused(codes.ResourceExhausted, "128", "delete{"+strings.Repeat(`elem{name:"a"}`, 129)+"}")

	// Decoded, these 48 MiB of empty path elements would take more than the cap.
	const deleteField, elem = 2, "\x1a\x00"
	swelling := protowire.AppendBytes(protowire.AppendTag(nil, deleteField, protowire.BytesType), bytes.Repeat([]byte(elem), 24<<20))
	requireStatus(t, c.rawSet(swelling), codes.ResourceExhausted, "path elements")
	longPrefix := c.encode(fmt.Sprintf("prefix{elem{name:%q}}", strings.Repeat("x", 1<<20)))
	requireStatus(t, c.rawSet(slices.Concat(longPrefix, bytes.Repeat(bare.encode("delete{}"), 10_000))), codes.ResourceExhausted, "prefix")

	_, err := c.gnmi().Get(c.ctx, &gnmi.GetRequest{Prefix: &gnmi.Path{Target: strings.Repeat("x", 4<<20)}})
	requireStatus(t, err, codes.ResourceExhausted, "4194304")

	large := strings.Repeat("x", 20<<20)
	require.NoError(t, c.setBanner(large))
	require.Equal(t, len(large)+2, len(n.Devices[c.target].Leaf(banner)))
	require.Equal(t, len(large)+2, len(c.config(banner)))
}

func TestLoweredLimits(t *testing.T) {
	n := startNetwork(t, 4, "limits: {request_size: 256KiB, leaves: 20, targets: 2, nesting: 4}")
	c := n.client(t)
	var routes []string
	for i := range 11 {
		routes = append(routes, fmt.Sprintf(`{"prefix":"p","hop":"%d"}`, i))
	}
	c.mustSet(update("/routes/route", "["+strings.Join(routes[:5], ",")+"]"))
	c.refused(codes.ResourceExhausted, "20 leaves", update("/routes/route", "["+strings.Join(routes, ",")+"]"))
	c.to("*").refused(codes.ResourceExhausted, "4 targets", del(banner))
	c.refused(codes.ResourceExhausted, "limits.nesting", update("/system/notes", nested(5)))

	_, err := c.get(strings.Repeat(ask("/.../hop"), 101))
	requireStatus(t, err, codes.ResourceExhausted, "wildcard")
	large := strings.Repeat("x", 200<<10)
	require.NoError(t, c.setBanner(large))
	_, err = c.get(strings.Repeat(ask(banner), 6))
	requireStatus(t, err, codes.ResourceExhausted, "ONCE")

	t.Run("an error is cut to fit a client's metadata", func(t *testing.T) {
		require.NoError(t, n.Devices[c.target].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Text: strings.Repeat("no ", 9000)}))
		_, err := c.set(update(hostname, `"a"`))
		requireStatus(t, err, codes.FailedPrecondition, "(transaction ")
		require.Less(t, len(err.Error()), 5000)
	})

	t.Run("large requests take turns, and small ones pass", func(t *testing.T) {
		stuck, other := n.client(t), n.client(t)
		device := n.Devices[stuck.target]
		require.NoError(t, device.Inject(simulator.Fault{Kind: simulator.Hang}))
		const senders = 4 // Three of this size fit the room for three of the largest.
		answers := make(chan error, senders)
		for i := range senders {
			go func() { answers <- stuck.setBanner(fmt.Sprint(i, large)) }()
		}
		requireStatus(t, <-answers, codes.ResourceExhausted, "too many large requests")
		other.mustSet(update(hostname, `"a"`))
		targets, err := stuck.management().Targets(stuck.ctx, "sw01")
		require.NoError(t, err)
		require.LessOrEqual(t, targets[0].Unfinished, 1)
		device.ClearFaults()
		for range senders - 1 {
			require.NoError(t, <-answers)
		}
	})
}
