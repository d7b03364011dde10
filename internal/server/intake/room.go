package intake

import (
	"context"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/memory"
	"github.com/lockstep-config/lockstep/internal/server/secret"
)

const (
	// smallRequest is the size up to which a request never waits for others.
	smallRequest = 64 << 10
	// receivers is how many requests are read from the network at once. Their sizes are unknown until then.
	receivers = 2
	// receiveTurn is how long a slow sender keeps others from being read.
	receiveTurn = 3 * time.Second
	// heldRequests is how many requests of the largest size may be worked on or wait, undecoded, for their turn.
	heldRequests = 3
	// bytesPerPart is the least average size of the nested messages in a request of the largest size.
	// An empty one takes two bytes on the wire, and a hundred in memory.
	bytesPerPart = 8
	// maxPartDepth is far more than gNMI's messages need.
	maxPartDepth = 16
	// maxReadRequest is the largest request that changes nothing.
	maxReadRequest = 4 << 20
	// decodedShare keeps a request, which can swell twentyfold, to one part in so many of the memory for changes.
	decodedShare = 48
	// receivedShare lets a somewhat larger one arrive, so that its refusal can say why.
	receivedShare = 12
)

func share(parts int64) int64 { return max(int64(memory.Process().ForChanges())/parts, smallRequest) }

// room bounds the memory of requests: those being worked on are together no larger than one may be.
type room struct {
	inventory *inventory.Live
	// largest is the size that the limits allow, and fits is the part of it that the memory does.
	largest, fits int64

	receiving, held, working *semaphore.Weighted
}

func newRoom(inv *inventory.Live, largest int64) *room {
	fits := min(largest, share(decodedShare))
	return &room{
		inventory: inv, largest: largest, fits: fits,
		receiving: semaphore.NewWeighted(receivers), held: semaphore.NewWeighted(heldRequests * fits), working: semaphore.NewWeighted(fits),
	}
}

// admit reads a call's only request once there is room for it. If done is not nil, call it after the answer.
func (in *room) admit(stream grpc.ServerStream, into proto.Message) (done func(), err error) {
	raw, err := in.receive(stream)
	if err == nil {
		err = in.check(raw, into)
	}
	if err != nil {
		return nil, err
	}
	size := int64(len(raw))
	if size <= smallRequest {
		return nil, decode(raw, into)
	}
	if !in.held.TryAcquire(size) {
		return nil, failure.OverLimit.Errorf("too many large requests are waiting for their turn; try again later")
	}
	if err := in.working.Acquire(stream.Context(), size); err != nil {
		in.held.Release(size)
		return nil, err
	}
	return func() {
		in.working.Release(size)
		in.held.Release(size)
	}, decode(raw, into)
}

func (in *room) receive(stream grpc.ServerStream) ([]byte, error) {
	if err := in.receiving.Acquire(stream.Context(), 1); err != nil {
		return nil, err
	}
	release := sync.OnceFunc(func() { in.receiving.Release(1) })
	defer release()
	defer time.AfterFunc(receiveTurn, release).Stop()
	return receiveRaw(stream)
}

// undecoded is a message that the codec leaves as it arrived.
type undecoded []byte

// codec is the protobuf codec, and knows undecoded.
type codec struct{ encoding.CodecV2 }

func (c codec) Unmarshal(data mem.BufferSlice, into any) error {
	if raw, ok := into.(*undecoded); ok {
		*raw = data.Materialize()
		return nil
	}
	return c.CodecV2.Unmarshal(data, into)
}

func receiveRaw(stream grpc.ServerStream) ([]byte, error) {
	var raw undecoded
	err := stream.RecvMsg(&raw)
	return raw, err
}

func decode(raw []byte, into proto.Message) error {
	if err := proto.Unmarshal(raw, into); err != nil {
		return failure.Invalid.Errorf("malformed request: %w", err)
	}
	return nil
}

// check refuses, before it is decoded, a request that is too large, has too many operations or would swell in memory.
func (in *room) check(raw []byte, into proto.Message) error {
	if int64(len(raw)) > in.largest {
		return failure.OverLimit.Errorf("the request has %d bytes; the limit for its kind is %d", len(raw), in.largest)
	}
	var c census
	c.count(raw, into.ProtoReflect().Descriptor(), 0)
	_, isSet := into.(*gnmi.SetRequest)
	switch leaves, parts := in.inventory.Current().Limits.Leaves, partsIn(in.largest); {
	case isSet && c.operations > leaves:
		return failure.OverLimit.Errorf("the Set has %d operations; the limit is %d leaves (limits.leaves)", c.operations, leaves)
	case c.parts > parts:
		return failure.OverLimit.Errorf("the request has %d path elements, keys and values; the limit is %d; split it", c.parts, parts)
	case c.tooDeep:
		return failure.OverLimit.Errorf("the request's messages are nested more than %d deep", maxPartDepth)
	case int64(len(raw)) > in.fits || c.parts > partsIn(in.fits):
		return failure.OverLimit.Errorf("the request has %d bytes in %d parts, which is too much for a server that may use %s of memory; "+
			"split it, or give the server more memory", len(raw), c.parts, memory.Process())
	}
	return nil
}

func partsIn(size int64) int64 { return max(size/bytesPerPart, smallRequest) }

// census is what an encoded message holds.
type census struct {
	operations int   // paths and updates in its own lists
	parts      int64 // messages and list elements at any depth
	tooDeep    bool
}

// count stops at what is malformed, which decoding then reports.
func (c *census) count(raw []byte, message protoreflect.MessageDescriptor, depth int) {
	c.tooDeep = c.tooDeep || depth > maxPartDepth
	for fields := message.Fields(); len(raw) > 0 && !c.tooDeep; {
		number, kind, tag := protowire.ConsumeTag(raw)
		if tag < 0 {
			return
		}
		size := protowire.ConsumeFieldValue(number, kind, raw[tag:])
		if size < 0 {
			return
		}
		if field := fields.ByNumber(number); field != nil && kind == protowire.BytesType {
			content, _ := protowire.ConsumeBytes(raw[tag:])
			c.field(content, field, depth)
		}
		raw = raw[tag+size:]
	}
}

func (c *census) field(content []byte, field protoreflect.FieldDescriptor, depth int) {
	if depth == 0 && field.IsList() && field.Name() != "extension" {
		c.operations++
	}
	if field.IsList() || field.Message() != nil {
		c.parts++
	}
	if field.Message() != nil {
		c.count(content, field.Message(), depth+1)
	}
}

// stream reads a call's requests through a room, and takes the call through its gate once the first has arrived.
type stream struct {
	grpc.ServerStream
	ctx  context.Context
	room *room
	gate gate
	// many is set when the client sends a stream of requests. They are checked, and take no room.
	many    bool
	done    func()
	entered bool
}

func (s *stream) Context() context.Context { return s.ctx }

func (s *stream) RecvMsg(into any) error {
	message := asMessage(into)
	err := s.receive(message)
	if err == nil {
		err = secret.CheckRequest(s.Context(), message)
	}
	if err == nil && s.gate != nil && !s.entered {
		if err = s.gate.enter(s.Context()); err == nil {
			s.entered = true
		}
	}
	return err
}

// asMessage also takes the messages that gogo generates, as onos-api's are.
func asMessage(m any) proto.Message {
	if current, ok := m.(proto.Message); ok {
		return current
	}
	return protoadapt.MessageV2Of(m.(protoadapt.MessageV1))
}

func (s *stream) receive(message proto.Message) (err error) {
	if !s.many {
		s.done, err = s.room.admit(s.ServerStream, message)
		return err
	}
	raw, err := receiveRaw(s.ServerStream)
	if err != nil {
		return err
	}
	if err := s.room.check(raw, message); err != nil {
		return err
	}
	return decode(raw, message)
}

func (s *stream) close() {
	if s.entered {
		s.gate.leave()
	}
	if s.done != nil {
		s.done()
	}
}
