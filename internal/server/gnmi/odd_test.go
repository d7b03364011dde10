package gnmi_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var (
	oddSeed   = flag.Uint64("seed", 1, "the seed of TestOddRequests")
	oddRounds = flag.Int("rounds", 500, "how many requests of each kind TestOddRequests sends")
)

// mutator damages valid requests anywhere in their structure. Made from nothing, few would pass the first check.
type mutator struct{ *rand.Rand }

func pick[T any](m mutator, from ...T) T { return from[m.IntN(len(from))] }

func (m mutator) text() string {
	return pick(m, "", "*", "...", "/", ":", "a:", ":a", "[", "\\", "\x00", "é", "%s", "sw00", "pair=0", "pair=", "openconfig", "test-switch", "test-vendor",
		"system", "test-switch:system", "interfaces", "interface", "config", "state", "name", "ssh", "notes", "route", "prefix", "optics", "eth0", strings.Repeat("x", 3000))
}

func (m mutator) value(field protoreflect.FieldDescriptor) protoreflect.Value {
	number := pick[int64](m, 0, 1, 2, 4, 111, -1, 1e9, math.MaxInt64, math.MinInt64)
	fraction := pick(m, 0, -0.5, 1e38, math.NaN(), math.Inf(1))
	return protoreflect.ValueOf(map[protoreflect.Kind]any{
		protoreflect.StringKind: m.text(), protoreflect.BoolKind: number > 0, protoreflect.EnumKind: protoreflect.EnumNumber(number),
		protoreflect.Int32Kind: int32(number), protoreflect.Int64Kind: number, protoreflect.Uint32Kind: uint32(number), protoreflect.Uint64Kind: uint64(number),
		protoreflect.FloatKind: float32(fraction), protoreflect.DoubleKind: fraction,
		protoreflect.BytesKind: []byte(pick(m, "", "null", "[null]", "{}", "[]", "[{}]", "[[]]", `{"":{}}`, `{"name":null}`, `{"config":[]}`,
			`{"a":1,"a":2}`, `"\ud800"`, "1e999999", "-0", "\xff", "{", "\x08\x01", `{"route":[{"prefix":1}]}`)),
	}[field.Kind()])
}

// mutate changes one field, of the message or of one inside it.
func (m mutator) mutate(message protoreflect.Message, depth int) {
	fields := message.Descriptor().Fields()
	if fields.Len() == 0 || depth > 8 {
		return
	}
	field := fields.Get(m.IntN(fields.Len()))
	for tries := 0; tries < 4 && !message.Has(field); tries++ {
		field = fields.Get(m.IntN(fields.Len()))
	}
	switch {
	case m.IntN(8) == 0:
		message.Clear(field)
	case field.IsMap():
		message.Mutable(field).Map().Set(protoreflect.ValueOf(m.text()).MapKey(), m.value(field.MapValue()))
	case field.IsList() && field.Message() == nil:
		message.Mutable(field).List().Append(m.value(field))
	case field.IsList():
		list := message.Mutable(field).List()
		if list.Len() == 0 || m.IntN(4) == 0 {
			list.AppendMutable()
		}
		m.mutate(list.Get(m.IntN(list.Len())).Message(), depth+1)
	case field.Message() != nil:
		m.mutate(message.Mutable(field).Message(), depth+1)
	default:
		message.Set(field, m.value(field))
	}
}

func damaged[M proto.Message](t *testing.T, m mutator, into M, valid ...string) M {
	parse(t, into, pick(m, valid...))
	for range 1 + m.IntN(3) {
		m.mutate(into.ProtoReflect(), 0)
	}
	return into
}

func TestOddRequests(t *testing.T) {
	n := startNetwork(t, 2, "")
	c, m := n.client(t).furnish(), mutator{rand.New(rand.NewPCG(*oddSeed, 0))}
	answers := map[codes.Code]int{}
	check := func(req proto.Message, err error) {
		answers[status.Code(err)]++
		require.NotContains(t, []codes.Code{codes.Internal, codes.Unknown, codes.Unavailable, codes.DeadlineExceeded}, status.Code(err), "%v: %.2000v", err, req)
	}
	const prefix = `prefix{target:"sw00"} `
	for round := range *oddRounds {
		get := damaged(t, m, &gnmi.GetRequest{}, "", prefix+ask(eth0), ask("*|/.../name")+"encoding:PROTO", prefix+ask("/")+ext("depth{level:2}")+`use_models{name:"test-switch"}`)
		_, err := c.gnmi().Get(c.ctx, get)
		check(get, err)

		subscribe := damaged(t, m, &gnmi.SubscribeRequest{}, "", "subscribe{"+prefix+sub(eth0, sampled)+"}", "subscribe{mode:ONCE "+sub("*|/*/config")+"}",
			"subscribe{"+prefix+sub("/")+"}"+ext("history{range{start:1 end:2}}"))
		s := c.open()
		require.NoError(t, s.stream.Send(subscribe))
		check(subscribe, s.next())
		s.cancel()

		if round%3 != 0 {
			continue // A Set costs the most.
		}
		set := damaged(t, m, &gnmi.SetRequest{}, "", prefix+port("eth0", ""), prefix+replace("/system/ssh", "{}")+del("/routes/route[prefix=p]"),
			typed("sw01|/system/config/search", `leaflist_val{element{int_val:1}}`)+elect("r", 0, 1), prefix+commit("x", "cancel{}"))
		_, err = c.gnmi().Set(c.ctx, set)
		check(set, err)

		encoded := c.encode(port("eth1", ""))
		encoded[m.IntN(len(encoded))] ^= 1 << m.IntN(8)
		check(nil, c.rawSet(encoded))
	}
	for _, code := range []codes.Code{codes.OK, codes.InvalidArgument, codes.NotFound, codes.Unimplemented} {
		require.Greater(t, answers[code], *oddRounds/50, "the generator makes too few requests that are %s: %v", code, answers)
	}
	require.NotContains(t, n.Log(), "panic")
	c.mustSet(update(hostname, `"alive"`))
}
