package rollout

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
)

// world is a log whose transactions move only when the test says so, with one rollout on it.
type world struct {
	*testing.T
	*Rollout
	batches []Batch
	now     time.Time
	log     []*entry
	// verdicts holds what the checks say of each batch; the default is a pass.
	verdicts map[int]change.CheckVerdict
	// held holds the batches whose checks have passed since they were last sent.
	held map[int]bool
	// refuses makes the next transaction fail.
	refuses bool
	// reviewed holds what was sent whenever an operator could have asked to take that back, by its digest.
	reviewed map[string][]change.Index
}

type entry struct {
	Outcome
	id      string
	batch   int
	kind    change.Kind
	subject *entry
	undone  bool
}

func newWorld(t *testing.T, batches int, terms Terms, gates ...Gate) *world {
	w := &world{T: t, now: time.Date(2026, 12, 18, 12, 0, 0, 0, time.UTC), verdicts: map[int]change.CheckVerdict{}, held: map[int]bool{}}
	w.reviewed = map[string][]change.Index{}
	for range batches {
		w.batches = append(w.batches, Batch{State: change.BatchWaiting, Targets: []change.Target{change.Target(fmt.Sprint("t", len(w.batches)))}})
	}
	w.Rollout = &Rollout{Name: "r", Status: change.RolloutRunning, Terms: terms, Batches: batches, Gates: gates, Batch: func(n int) *Batch { return &w.batches[n] }}
	return w
}

func (w *world) Now() time.Time            { return w.now }
func (w *world) Busy([]change.Target) bool { return false }

func (w *world) Outcome(id string) Outcome {
	for _, e := range w.log {
		if e.id == id {
			return e.Outcome
		}
	}
	return Outcome{}
}

func (w *world) Confirm(i change.Index) bool {
	require.True(w, w.held[w.log[i-1].batch], "confirmed before its checks passed")
	w.log[i-1].Status = change.Applied
	return true
}

// on returns the batches that the devices have.
func (w *world) on() (batches []int) {
	for _, e := range w.log {
		if e.kind == change.KindChange && e.InForce && !e.undone {
			batches = append(batches, e.batch)
		}
	}
	return batches
}

// perform does a task, however old it is, as a driver would.
func (w *world) perform(task Task) {
	switch task.Kind {
	case Survey:
		w.NoteSurvey("")
	case Look:
		verdict, failing := w.verdicts[w.Current]
		if !failing {
			verdict = change.CheckPassed
		}
		if w.NoteLook(task, w.now, verdict, "check 1 "+string(verdict)) {
			w.held[w.Current] = !failing
		}
	case Send, TakeBack:
		if w.Wants(task.ID) && w.Outcome(task.ID).Index == 0 {
			w.enter(task)
		}
	case Watch:
		w.now = w.now.Add(time.Second)
		w.settle()
	}
}

func (w *world) enter(task Task) {
	e := &entry{Outcome: Outcome{Index: change.Index(len(w.log) + 1), Status: change.Committed}, id: task.ID, batch: w.Current, kind: change.KindChange}
	if on := w.on(); task.Kind == Send {
		require.Len(w, on, e.batch, "a batch goes out on top of exactly those before it")
		for _, earlier := range on {
			require.True(w, w.held[earlier] && w.log[w.batches[earlier].Index-1].Status == change.Applied, "batch %d has not passed", earlier)
		}
		require.False(w, w.Halted || w.Pending() != nil)
		e.InForce, w.held[e.batch] = true, false
	} else {
		e.kind, e.subject = w.batches[e.batch].Undo.Kind, w.log[w.batches[e.batch].Index-1]
		for _, newer := range on[slices.Index(on, e.batch)+1:] {
			require.True(w, newer <= e.batch || w.batches[newer].State == change.BatchLeft, "batch %d is newer", newer)
		}
	}
	w.log = append(w.log, e)
}

func (w *world) settle() {
	for _, e := range w.log {
		switch {
		case e.Status != change.Committed:
		case w.refuses && e.kind != change.KindRollback:
			e.Status, e.Failure, e.InForce, w.refuses = change.Failed, "refused", false, false
		case e.kind == change.KindChange:
			e.Status = change.Unconfirmed
		case e.kind == change.KindRollback:
			e.Status, e.subject.Status, e.subject.InForce, e.subject.Failure = change.Applied, change.Aborted, false, "rolled back"
		default:
			e.Status, e.subject.undone = change.Applied, true
		}
	}
}

// run drives the rollout until it rests, and returns the IDs in the log.
func (w *world) run() string {
	for steps := 0; ; steps++ {
		require.Less(w, steps, 10_000, "it never comes to rest")
		task := w.Advance(w)
		if task.Kind == Rest {
			break
		}
		w.perform(task)
	}
	var ids []string
	for _, e := range w.log {
		ids = append(ids, strings.TrimPrefix(e.id, IDPrefix+"r/"))
	}
	return strings.Join(ids, " ")
}

// review holds the digest of what is sent, which is made from two batches, to all of them.
func (w *world) review() {
	all := make([]*Batch, len(w.batches))
	for n := range all {
		all[n] = w.Batch(n)
		require.False(w, n >= w.Reach() && w.WouldTakeBack(all[n]), "batch %d is out of reach", n)
	}
	if w.Status == change.RolloutUndoing {
		return // An abort changes nothing now, and an undo is refused.
	}
	sent := w.SentOf(all)
	if before, known := w.reviewed[sent.Digest]; known {
		require.Equal(w, before, sent.Indexes, "one digest stands for both")
	}
	w.reviewed[sent.Digest] = sent.Indexes
	for digest, indexes := range w.reviewed {
		if !slices.Equal(indexes, sent.Indexes) {
			require.True(w, w.Moved(w, digest), "%v was reviewed, and %v is sent", indexes, sent.Indexes)
		}
	}
	require.False(w, w.Moved(w, sent.Digest))
}

func checked() Terms { return Terms{Checks: 1, Settle: 3 * time.Second, Timeout: 10 * time.Second} }

func TestEachBatchSettles(t *testing.T) {
	w := newWorld(t, 2, checked())
	began := w.now
	require.Equal(t, "batch-1.1 batch-2.1", w.run())
	require.Equal(t, change.RolloutComplete, w.Status)
	require.Equal(t, 2*(time.Second+w.Settle), w.now.Sub(began))
}

func TestFailureAndDoubt(t *testing.T) {
	for _, c := range []struct {
		verdict change.CheckVerdict
		policy  change.OnFailure
		status  change.RolloutStatus
		log     string
	}{
		{change.CheckFailed, "", change.RolloutUndone, "undo-3.1 undo-2.1 undo-1.1"},
		{change.CheckFailed, change.Pause, change.RolloutPaused, "undo-3.1"},
		{change.CheckUnknown, change.UndoAll, change.RolloutPaused, "undo-3.1"},
	} {
		w := newWorld(t, 4, checked())
		w.OnFailure, w.verdicts[2] = c.policy, c.verdict
		require.Equal(t, "batch-1.1 batch-2.1 batch-3.1 "+c.log, w.run())
		require.Equal(t, c.status, w.Status)
		require.GreaterOrEqual(t, w.batches[2].Looked.Sub(w.batches[2].Applied), w.Timeout, "the checks had their time")
	}
}

func TestABreakRestartsTheSettling(t *testing.T) {
	w := newWorld(t, 1, checked())
	look := func(after time.Duration, verdict change.CheckVerdict) change.BatchState {
		w.now = w.now.Add(after)
		task := w.Advance(w)
		for ; task.Kind != Look; task = w.Advance(w) {
			w.perform(task)
		}
		w.NoteLook(task, w.now, verdict, "")
		return w.batches[0].State
	}
	require.Equal(t, change.BatchChecking, look(0, change.CheckPassed))
	require.Equal(t, change.BatchChecking, look(2*time.Second, change.CheckFailed))
	require.Equal(t, change.BatchChecking, look(2*time.Second, change.CheckPassed))
	require.Equal(t, change.BatchChecking, look(time.Minute, change.CheckPassed), "nobody looked meanwhile")
	require.Equal(t, change.BatchConfirming, look(3*time.Second, change.CheckPassed))
}

func TestWindow(t *testing.T) {
	w := newWorld(t, 2, checked())
	w.Window = &change.Window{Days: []string{"sat"}, From: "02:00", To: "05:00"}
	require.Empty(t, w.run())
	require.Equal(t, change.RolloutScheduled, w.Status)
	w.now = w.Opens.Add(3*time.Hour - 3*time.Second)
	require.Equal(t, "batch-1.1", w.run())
	require.Equal(t, time.Date(2026, 12, 26, 2, 0, 0, 0, time.UTC), w.Opens)
	require.NoError(t, w.Abort(w, "ann"))
	require.Equal(t, "batch-1.1 undo-1.1", w.run(), "an undo waits for no window")
}

func TestApproval(t *testing.T) {
	w := newWorld(t, 2, checked(), Gate{To: 2})
	review := Review{Digest: "d", Parts: []string{"a", "b"}, Demands: []Demand{{"ann"}, nil}}
	require.Empty(t, w.run())
	require.ErrorContains(t, w.Approve(review, Approval{By: "ann", Digest: "other"}), "not those")
	require.NoError(t, w.Approve(review, Approval{By: "ann", Digest: "d"}))
	require.Empty(t, w.run(), "the second demand needs somebody who may write")
	require.NoError(t, w.Approve(review, Approval{By: "bob", Digest: "d", Writer: true}))
	w.perform(w.Advance(w))
	w.Void(w, w.Advance(w))
	require.Empty(t, w.run())
	require.Len(t, w.Pending().Unmet(review.Demands, "d"), 2)
	require.NoError(t, w.Approve(review, Approval{By: "ann", Digest: "d", Writer: true}))
	require.Equal(t, "batch-1.2 batch-2.1", w.run())
	require.Equal(t, "b", w.batches[1].Expect)

	w.review()
	require.NoError(t, w.Undo("bob", true))
	require.Equal(t, "batch-1.2 batch-2.1", w.run())
	w.review()
	require.NoError(t, w.Abort(w, "ann"))
	require.Equal(t, change.RolloutComplete, w.Status)
	w.review()
	require.Len(t, w.reviewed, 2, "nothing is at stake while the undo awaits approval, and afterwards the same as before")
}

func TestWhatIsLeftHasItsOwnDigest(t *testing.T) {
	w := newWorld(t, 3, checked())
	w.run()
	w.review()
	w.refuses = true
	require.NoError(t, w.Undo("ann", false))
	require.Equal(t, "batch-1.1 batch-2.1 batch-3.1 undo-3.1 undo-2.1 undo-1.1", w.run())
	require.Equal(t, change.RolloutFailed, w.Status)
	w.review()
	require.NoError(t, w.Undo("ann", false))
	w.run()
	w.review()
	require.ElementsMatch(t, [][]change.Index{{1, 2, 3}, {3}, nil}, slices.Collect(maps.Values(w.reviewed)))
}

// TestRandomHistories mixes operators, refusals, lapsed confirmations and drivers that have fallen behind.
// The world checks the order of all that enters its log.
func TestRandomHistories(t *testing.T) {
	ends := map[change.RolloutStatus]int{}
	for seed := range uint64(2000) {
		random, w := rand.New(rand.NewPCG(seed, 0)), newWorld(t, 3, Terms{Checks: 1, Settle: time.Second, Timeout: 2 * time.Second})
		tasks := []Task{w.Advance(w)}
		for range random.IntN(120) {
			switch n := random.IntN(100); {
			case n < 3:
				_ = w.Pause("ann") // These are refused in some states.
			case n < 13:
				_ = w.Resume()
			case n < 14:
				_ = w.Abort(w, "ann")
			case n < 16:
				_ = w.Undo("ann", false)
			case n < 17:
				w.Force("ann", []change.Target{"t1"})
			case n < 20:
				w.refuses = true
			case n < 23:
				w.verdicts[random.IntN(3)] = []change.CheckVerdict{change.CheckFailed, change.CheckUnknown}[random.IntN(2)]
			case n < 25:
				if at := slices.IndexFunc(w.log, func(e *entry) bool { return e.Status == change.Unconfirmed }); at >= 0 {
					w.log[at].Outcome = Outcome{Index: w.log[at].Index, Status: change.Aborted, Failure: "late", Lapsed: true}
				}
			case n < 45:
				w.perform(tasks[random.IntN(len(tasks))])
			default:
				w.perform(tasks[len(tasks)-1])
			}
			tasks = append(tasks, w.Advance(w))
			w.review()
		}
		clear(w.verdicts)
		for w.run(); !w.Status.Ended(); w.run() {
			require.NoError(t, w.Resume(), "seed %d", seed)
		}
		want := map[change.RolloutStatus]int{change.RolloutComplete: 3, change.RolloutFailed: w.Left}[w.Status]
		require.Len(t, w.on(), want, "seed %d: %s", seed, w.Status)
		require.False(t, w.Claiming)
		ends[w.Status]++
	}
	require.Len(t, ends, 4, "every end is reached")
}
