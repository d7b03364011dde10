package chaos_test

import (
	"context"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/assert"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func (r *run) newMark() chaos.Mark { return chaos.Mark(fmt.Sprintf("c%d", r.marks.Add(1))) }

// newChange returns a call that makes a change with a new mark.
func (r *run) newChange(request change.Request, writes map[change.Target]chaos.Write) chaos.Call {
	call := chaos.Call{Mark: r.newMark(), Writes: writes, Request: request}
	call.Request.Changes = map[change.Target]change.Change{}
	for name, w := range writes {
		call.Request.Changes[name] = w.Change(call.Mark)
	}
	return call
}

// plainChange returns a call that sets the mark on these targets.
func (r *run) plainChange(isolation change.Isolation, targets ...change.Target) chaos.Call {
	writes := map[change.Target]chaos.Write{}
	for _, name := range targets {
		writes[name] = chaos.Write{Interface: "eth1"}
	}
	return r.newChange(change.Request{Isolation: isolation}, writes)
}

func (r *run) note(call chaos.Call) chaos.Call {
	call.Ended = time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, call)
	r.newest.Store(max(r.newest.Load(), uint64(call.Index)))
	return call
}

const retryPause = 100 * time.Millisecond

// apply sends a call through the Go client, and again under the same ID, at any node, until it has an answer.
func (r *run) apply(ctx context.Context, random *mathrand.Rand, call chaos.Call, until chaos.Answer) chaos.Call {
	return r.applyAt(ctx, r.anyNode(random), call, until)
}

func (r *run) applyAt(ctx context.Context, node func() *testbed.Server, call chaos.Call, until chaos.Answer) chaos.Call {
	call, _ = r.send(ctx, node, call, until) // The answer is in the call.
	return r.note(call)
}

// send leaves it to its caller to note the call.
func (r *run) send(ctx context.Context, node func() *testbed.Server, call chaos.Call, until chaos.Answer) (_ chaos.Call, err error) {
	options := []starter.Option{starter.WithID(rand.Text())}
	if until == chaos.Committed {
		options = append(options, starter.UntilCommitted())
	}
	for call.Began = time.Now(); ctx.Err() == nil; pause.For(ctx, retryPause) {
		var tx starter.Transaction
		tx, err = ask(ctx, node(), func(ctx context.Context, c *starter.Client) (starter.Transaction, error) {
			ctx, cancel := context.WithTimeout(ctx, attemptTime)
			defer cancel()
			return c.Apply(ctx, call.Request, options...)
		})
		if tx.Index != 0 {
			assert.Contains(r, []change.Index{0, tx.Index}, call.Index, "one ID is one transaction")
			call.Index = tx.Index
		}
		if err == nil {
			call.Answer = until
		} else if tx.Failure != nil {
			call.Answer = chaos.Refused
		}
		if call.Answer != chaos.Unknown || !passing(err) {
			break
		}
	}
	return call, err
}

// passing reports whether an error may be gone at the next attempt.
func passing(err error) bool {
	return status.Code(err) == codes.Unavailable || status.Code(err) == codes.DeadlineExceeded
}

// anyNode returns a function that picks one.
func (r *run) anyNode(random *mathrand.Rand) func() *testbed.Server {
	return func() *testbed.Server { return pick(random, r.nodes) }
}

// set sends a call as one gNMI Set, once, since a Set has no ID that would make it safe to repeat.
func (r *run) set(ctx context.Context, random *mathrand.Rand, call chaos.Call, until chaos.Answer) {
	attempt, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	call.Began = time.Now()
	response, err := gnmi.NewGNMIClient(pick(random, r.nodes).Conn()).Set(attempt, r.setRequest(call.Request, until))
	if err == nil {
		call.Answer, call.Index = until, indexOf(response)
		assert.NotZero(r, call.Index, "a SetResponse names its index")
	}
	r.note(call)
	if code := status.Code(err); code == codes.Unavailable || code == codes.Canceled {
		pause.For(ctx, retryPause)
	}
}

// The registered extensions.
const (
	transactionInfo     = 110
	transactionStrategy = 111
)

func (r *run) setRequest(request change.Request, until chaos.Answer) *gnmi.SetRequest {
	var strategy []byte
	for field, set := range []bool{until == chaos.Applied, request.Isolation == change.Serializable} {
		strategy = protowire.AppendVarint(protowire.AppendTag(strategy, protowire.Number(field+1), protowire.VarintType), protowire.EncodeBool(set))
	}
	set := &gnmi.SetRequest{Extension: []*gnmi_ext.Extension{
		{Ext: &gnmi_ext.Extension_RegisteredExt{RegisteredExt: &gnmi_ext.RegisteredExtension{Id: transactionStrategy, Msg: strategy}}},
	}}
	for name, c := range request.Changes {
		at := func(text string) *gnmi.Path {
			p, err := path.Parse(text)
			assert.NoError(r, err)
			return &gnmi.Path{Target: string(name), Elem: p.Proto().GetElem()}
		}
		updates := func(assignments change.Assignments) (all []*gnmi.Update) {
			for _, a := range assignments {
				all = append(all, &gnmi.Update{Path: at(a.Path), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: a.Value}}})
			}
			return all
		}
		for _, text := range c.Delete {
			set.Delete = append(set.Delete, at(text))
		}
		set.Replace, set.Update = append(set.Replace, updates(c.Replace)...), append(set.Update, updates(c.Update)...)
	}
	return set
}

func indexOf(response *gnmi.SetResponse) change.Index {
	for _, e := range response.GetExtension() {
		for message := e.GetRegisteredExt().GetMsg(); e.GetRegisteredExt().GetId() == transactionInfo && len(message) > 0; {
			field, _, tag := protowire.ConsumeTag(message)
			_, _, length := protowire.ConsumeField(message)
			if length < 0 {
				return 0
			}
			if field == 2 {
				index, _ := protowire.ConsumeVarint(message[tag:])
				return change.Index(index)
			}
			message = message[length:]
		}
	}
	return 0
}
