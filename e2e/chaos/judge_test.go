package chaos_test

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/e2e/chaos"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

func faultsOf(findings []chaos.Finding) []chaos.Fault {
	var faults []chaos.Fault
	for _, f := range findings {
		faults = append(faults, f.Fault)
	}
	return faults
}

func second(n int64) time.Time { return time.Unix(n, 0) }

// moment is a device's configuration after a Set.
type moment struct {
	at, term int64
	config   chaos.Config
}

// story has one device, which takes c1 and c2, and then the rollback of c2.
type story struct {
	chaos.Evidence
	c1, c2  chaos.Config
	moments []moment
}

func newStory() *story {
	s, write := &story{}, chaos.Write{Interface: "eth0"}
	s.c1 = write.On(baseline(), "c1")
	s.c2 = write.On(s.c1, "c2")
	s.moments = []moment{{11, 1, s.c1}, {21, 1, s.c2}, {31, 1, s.c1}}
	for n, mark := range []chaos.Mark{"c1", "c2", "c1"} {
		index, began := change.Index(n+1), int64(n+1)*10
		s.Calls = append(s.Calls, chaos.Call{
			Mark: mark, Writes: map[change.Target]chaos.Write{"leaf1": write}, Began: second(began), Ended: second(began + 6), Answer: chaos.Applied, Index: index,
		})
		s.Log = append(s.Log, starter.Transaction{
			Index: index, Kind: change.KindChange, Status: change.Applied, Ended: second(began + 5), Targets: []change.Target{"leaf1"},
			Proposals: []starter.Proposal{{Target: "leaf1", State: change.ProposalApplied, Edits: []starter.Edit{{Path: chaos.Hostname, New: []byte(strconv.Quote(string(mark)))}}}},
		})
	}
	s.Calls[2].Mark, s.Calls[2].Writes, s.Calls[2].Request.Rollback = "", nil, 2
	s.Log[2].Kind, s.Log[2].Subject = change.KindRollback, 2
	return s
}

func (s *story) judge() []chaos.Finding {
	device, before := chaos.Device{Baseline: baseline(), Committed: s.c1}, baseline()
	for _, m := range s.moments {
		r, paths := simulator.Record{Time: second(m.at), ElectionID: uint64(m.term), Applied: true}, maps.Clone(before)
		maps.Copy(paths, m.config)
		for path := range paths {
			if before[path] != m.config[path] {
				r.Changes = append(r.Changes, simulator.Change{Path: path, Old: before[path], New: m.config[path]})
			}
		}
		device.Journal, before = append(device.Journal, r), m.config
	}
	s.Devices = map[change.Target]chaos.Device{"leaf1": device}
	return chaos.Judge(s.Evidence)
}

// resend has the device lose c2 and take it again.
func (s *story) resend(at, term int64) {
	s.moments = slices.Insert(s.moments[:2], 2, moment{at, term, s.c1}, moment{at, term, s.c2}, moment{31, term, s.c1})
}

func TestTheJudgeAcceptsASoundHistory(t *testing.T) {
	s := newStory()
	assert.Empty(t, s.judge())
	s.resend(22, 2)
	assert.Empty(t, s.judge(), "a new term may start from before a change that has no answer")
}

func TestTheJudgeFindsEachFault(t *testing.T) {
	for name, c := range map[string]struct {
		fault chaos.Fault
		spoil func(*story)
	}{
		"an acknowledged change is not in the log": {chaos.Lost, func(s *story) { s.Calls[1].Index = 9 }},
		"an index names another change":            {chaos.Lost, func(s *story) { s.Calls[0].Index, s.Calls[1].Index = 2, 1 }},
		"an applied change later fails":            {chaos.Lost, func(s *story) { s.Log[2].Status = change.Failed }},
		"a refused change is applied":              {chaos.Lost, func(s *story) { s.Calls[0].Answer = chaos.Refused }},
		"a committed change is canceled": {chaos.Lost, func(s *story) {
			s.Calls[2].Answer, s.Log[2].Status, s.Log[2].Failure = chaos.Committed, change.Aborted, &starter.Failure{Code: codes.Canceled}
		}},
		"an applied change was never sent":   {chaos.Lost, func(s *story) { s.moments = s.moments[:1] }},
		"the store differs":                  {chaos.Lost, func(s *story) { s.c1 = s.c2 }},
		"a rollback goes too far":            {chaos.Lost, func(s *story) { s.Log[2].Proposals[0].Edits[0].New = []byte(`"factory"`) }},
		"the log contradicts the clocks":     {chaos.Reordered, func(s *story) { s.Calls[0].Began = second(27) }},
		"a change is passed over":            {chaos.Reordered, func(s *story) { s.moments = s.moments[1:] }},
		"an old configuration in one term":   {chaos.Reordered, func(s *story) { s.resend(22, 1) }},
		"an old configuration after the end": {chaos.Reordered, func(s *story) { s.resend(26, 2) }},
		"a rollback is not sent":             {chaos.HalfApplied, func(s *story) { s.moments = s.moments[:2] }},
		"a rollback leaves its subject":      {chaos.HalfApplied, func(s *story) { s.Log[2].Proposals[0].Edits = nil }},
		"a failed change stays":              {chaos.HalfApplied, func(s *story) { s.Calls[0].Answer, s.Log[0].Status = chaos.Refused, change.Failed }},
		"an aborted change is sent":          {chaos.Leaked, func(s *story) { s.Log[1].Proposals[0].State = change.ProposalAborted }},
		"a change is logged twice":           {chaos.Leaked, func(s *story) { s.Log[2].Kind = change.KindChange }},
		"an invalid change passes":           {chaos.Leaked, func(s *story) { s.Calls[0].Writes["leaf1"] = chaos.Write{MTU: 1} }},
		"a serializable change is overtaken": {chaos.Unisolated, func(s *story) { s.moments[1].at = 10 }},
		"an election ID falls":               {chaos.Unfenced, func(s *story) { s.moments[0].term = 2 }},
		"a transaction does not end":         {chaos.Stuck, func(s *story) { s.Log[2].Status = change.Committed }},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory()
			c.spoil(s)
			assert.Contains(t, faultsOf(s.judge()), c.fault)
		})
	}
}
