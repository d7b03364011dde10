package chaos_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"regexp"
	"strconv"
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

// newChange returns a call that makes a change with a new mark.
func (r *run) newChange(request change.Request, writes map[change.Target]chaos.Write) chaos.Call {
	call := chaos.Call{Mark: chaos.Mark(fmt.Sprintf("c%d", r.marks.Add(1))), Writes: writes, Request: request}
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

func (r *run) randomWrites(random *mathrand.Rand) map[change.Target]chaos.Write {
	writes := map[change.Target]chaos.Write{}
	for range 1 + random.IntN(3) {
		w := chaos.Write{Interface: fmt.Sprintf("eth%d", random.IntN(6)), Delete: random.IntN(4) == 0}
		if !w.Delete {
			w.MTU = pick(random, []int{0, 0, 1500, 9000})
			if random.IntN(30) == 0 {
				w.MTU = chaos.MinMTU - 1
			}
		}
		writes[pick(random, r.targets)] = w
	}
	return writes
}

// client makes one random call after another.
func (r *run) client(ctx context.Context, random *mathrand.Rand) {
	for ctx.Err() == nil {
		request := change.Request{Isolation: pick(random, []change.Isolation{change.Serializable, change.ReadCommitted})}
		until := pick(random, []chaos.Answer{chaos.Applied, chaos.Applied, chaos.Committed})
		switch n := random.IntN(100); {
		case n < 15:
			request.Rollback = change.Index(max(1, int(r.newest.Load())+1-random.IntN(8)))
			request.AndLater = random.IntN(3) == 0
			r.apply(ctx, random, chaos.Call{Request: request}, until)
		case n < 40:
			r.set(ctx, random, r.newChange(request, r.randomWrites(random)), until)
		default:
			request.OnReject = pick(random, []change.OnReject{change.Undo, change.Hold})
			r.apply(ctx, random, r.newChange(request, r.randomWrites(random)), until)
		}
	}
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
	return r.applyAt(ctx, func() *testbed.Server { return pick(random, r.nodes) }, call, until)
}

func (r *run) applyAt(ctx context.Context, node func() *testbed.Server, call chaos.Call, until chaos.Answer) chaos.Call {
	options := []starter.Option{starter.WithID(rand.Text())}
	if until == chaos.Committed {
		options = append(options, starter.UntilCommitted())
	}
	for call.Began = time.Now(); ctx.Err() == nil; pause.For(ctx, retryPause) {
		tx, err := ask(ctx, node(), func(ctx context.Context, c *starter.Client) (starter.Transaction, error) {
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
		if code := status.Code(err); call.Answer != chaos.Unknown || code != codes.Unavailable && code != codes.DeadlineExceeded {
			break
		}
	}
	return r.note(call)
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

var rollbackAdvice = regexp.MustCompile(`lockstep rollback (\d+) --and-later`)

// operate does for each held target what its message advises. It returns why the installation is not at rest, or nil.
func (r *run) operate(ctx context.Context, random *mathrand.Rand) error {
	targets, err := targetsAt(ctx, pick(random, r.nodes))
	for _, t := range targets {
		if t.Held != "" || t.Unfinished > 0 || !ready(t) {
			err = errors.Join(err, fmt.Errorf("%+v", t))
		}
		if t.Held == "" {
			continue
		}
		request := change.Request{Sync: []change.Target{t.Name}}
		if advice := rollbackAdvice.FindStringSubmatch(t.Held); advice != nil {
			index, _ := strconv.Atoi(advice[1]) // It is all digits.
			request = change.Request{Rollback: change.Index(index), AndLater: true}
		}
		attempt, cancel := context.WithTimeout(ctx, attemptTime)
		r.apply(attempt, random, chaos.Call{Request: request}, chaos.Applied)
		cancel()
	}
	return err
}

func (r *run) operator(ctx context.Context, random *mathrand.Rand) {
	for ; ctx.Err() == nil; pause.For(ctx, retryPause) {
		_ = r.operate(ctx, random) // Nothing is expected to be at rest yet.
	}
}
