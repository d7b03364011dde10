package candidate_test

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
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// The model is snapshot isolation as its specification has it: versions, visible sets, active and committed writes.
// It shares no code with the product.

type object struct {
	target change.Target
	path   string
}

// modelWrite gives some objects a value. Deleting their container writes all of them, with the empty value.
type modelWrite struct {
	objects []object
	value   string
}

type modelTx struct {
	session
	// age orders transactions by their start. visible is how many commits it sees.
	age, visible int
	writes       map[object]string
	// busy is the write that has begun and not ended.
	busy       *modelWrite
	deadlocked bool
}

type model struct {
	commits []map[object]string
	open    []*modelTx
}

func (m *model) read(tx *modelTx, o object) (value string) {
	for _, writes := range append(slices.Clone(m.commits[:tx.visible]), tx.writes) {
		if v, ok := writes[o]; ok {
			value = v
		}
	}
	return value
}

func wrote(writes map[object]string, objects []object) bool {
	return slices.ContainsFunc(objects, func(o object) bool { _, ok := writes[o]; return ok })
}

func (m *model) conflict(tx *modelTx, objects []object) bool {
	return slices.ContainsFunc(m.commits[tx.visible:], func(writes map[object]string) bool { return wrote(writes, objects) })
}

func (m *model) dependencies(tx *modelTx) (others []*modelTx) {
	for _, other := range m.open {
		if other != tx && tx.busy != nil && wrote(other.writes, tx.busy.objects) {
			others = append(others, other)
		}
	}
	return others
}

// youngestOfACycle reports whether tx waits for itself through older transactions alone.
func (m *model) youngestOfACycle(tx *modelTx) bool {
	reached := m.dependencies(tx)
	for n := 0; n < len(reached); n++ {
		if reached[n].age < tx.age {
			reached = append(reached, slices.DeleteFunc(m.dependencies(reached[n]), func(o *modelTx) bool { return slices.Contains(reached, o) })...)
		}
	}
	return slices.Contains(reached, tx)
}

func (m *model) end(tx *modelTx) {
	m.open = slices.DeleteFunc(m.open, func(other *modelTx) bool { return other == tx })
}

// mustMove reports whether the server owes some busy write an answer.
func (m *model) mustMove() (must bool) {
	for _, tx := range m.open {
		if tx.busy != nil {
			conflict, victim := m.conflict(tx, tx.busy.objects), m.youngestOfACycle(tx)
			tx.deadlocked = tx.deadlocked || victim
			must = must || conflict || victim || len(m.dependencies(tx)) == 0
		}
	}
	return must
}

// answer is how a write ended.
type answer struct {
	tx  *modelTx
	err error
}

// take applies an answer, and returns its kind, if the specification allows it now.
func (m *model) take(a answer) string {
	tx := a.tx
	conflict := m.conflict(tx, tx.busy.objects)
	switch {
	case a.err == nil && !conflict && len(m.dependencies(tx)) == 0:
		for _, o := range tx.busy.objects {
			tx.writes[o] = tx.busy.value
		}
		tx.busy = nil
		return "write"
	case a.err != nil && conflict && strings.Contains(a.err.Error(), "write conflict"):
		m.end(tx)
		return "conflict"
	case a.err != nil && !conflict && tx.deadlocked && strings.Contains(a.err.Error(), "deadlock"):
		m.end(tx)
		return "deadlock"
	}
	return ""
}

// driver makes random calls. Writes run on in the background, and race each other for the locks that come free.
type driver struct {
	model
	user
	random  *rand.Rand
	answers chan answer
	seen    map[string]int
}

var (
	modelTargets = []change.Target{x, y}
	modelPaths   = []string{hostname, domain, banner}
)

func pick[T any](d *driver, from []T) T { return from[d.random.IntN(len(from))] }

func (d *driver) randomWrite(step int) (modelWrite, changes) {
	target := pick(d, modelTargets)
	if d.random.IntN(8) > 0 {
		o, value := object{target, pick(d, modelPaths)}, fmt.Sprint("v", step)
		return modelWrite{[]object{o}, `"` + value + `"`}, set(target, o.path, value)
	}
	var w modelWrite
	for _, path := range modelPaths {
		w.objects = append(w.objects, object{target, path})
	}
	return w, servicetest.Delete(target, "/system/config")
}

func (d *driver) step(n int) {
	idle := slices.DeleteFunc(slices.Clone(d.open), func(tx *modelTx) bool { return tx.busy != nil })
	if len(d.open) < 5 {
		d.open = append(d.open, &modelTx{session: d.begin(), age: n, visible: len(d.commits), writes: map[object]string{}})
		return
	}
	switch tx, roll := pick(d, idle), d.random.IntN(100); {
	case roll < 60:
		d.write(tx, n)
	case roll < 80:
		d.compare(tx, pick(d, modelTargets))
	case roll < 83:
		w, c := d.randomWrite(n)
		d.apply(c)
		d.commits = append(d.commits, map[object]string{})
		for _, o := range w.objects {
			d.commits[len(d.commits)-1][o] = w.value
		}
	case roll < 92 && len(tx.writes) > 0:
		d.commit(tx)
	default:
		tx.abort()
		d.end(tx)
	}
}

func (d *driver) write(tx *modelTx, n int) {
	w, c := d.randomWrite(n)
	tx.busy = &w
	waiting := make(chan starter.Blocker, 100)
	go func() {
		defer close(waiting)
		d.answers <- answer{tx, tx.Write(d.t.Context(), c, func(b starter.Blocker) { waiting <- b })}
	}()
	if blocker, waits := <-waiting; waits {
		d.seen["wait"]++
		require.True(d.t, slices.ContainsFunc(d.dependencies(tx), func(o *modelTx) bool { return o.ID == blocker.Candidate }))
	} else {
		require.True(d.t, d.mustMove(), "a write ended that had to wait")
	}
}

func (d *driver) compare(tx *modelTx, target change.Target) {
	want, got := map[string]string{}, map[string]string{}
	for _, path := range modelPaths {
		if value := d.read(tx, object{target, path}); value != "" {
			want[path] = value
		}
	}
	for _, l := range tx.get(target, "/") {
		got[l.Path] = string(l.Value)
	}
	require.Equal(d.t, want, got)
}

func (d *driver) commit(tx *modelTx) {
	_, err := tx.Commit(d.t.Context(), change.Request{})
	d.end(tx)
	if d.conflict(tx, slices.Collect(maps.Keys(tx.writes))) {
		require.ErrorContains(d.t, err, "write conflict")
		d.seen["conflict at commit"]++
		return
	}
	require.NoError(d.t, err)
	d.commits = append(d.commits, tx.writes)
	d.seen["commit"]++
}

// settle takes answers until every write that is still busy has to wait. Answers may overtake each other on their way.
func (d *driver) settle() {
	var early []answer
	for d.mustMove() || len(early) > 0 || d.awaitsVictim() {
		if n := slices.IndexFunc(early, d.takes); n >= 0 {
			early = slices.Delete(early, n, n+1)
			continue
		}
		select {
		case a := <-d.answers:
			early = append(early, a)
		case <-time.After(testbed.Patience):
			d.t.Fatalf("no write ends as the specification demands; answers that it does not allow: %v", early)
		}
	}
}

func (d *driver) takes(a answer) bool {
	kind := d.take(a)
	if kind != "" {
		d.seen[kind]++
	}
	return kind != ""
}

// awaitsVictim reports whether the server has aborted a write whose answer is still on its way.
// One wait can close several cycles, and then the server may or may not need a victim for each.
func (d *driver) awaitsVictim() bool {
	for _, tx := range d.open {
		if tx.deadlocked {
			if _, err := tx.Diff(d.t.Context()); err != nil {
				return true
			}
			tx.deadlocked = false
		}
	}
	return false
}

func TestAgainstAModelOfTheSpecification(t *testing.T) {
	bed, seen := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")}), map[string]int{}
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d := &driver{user: dial(t, bed.Server), random: rand.New(rand.NewPCG(seed, seed)), answers: make(chan answer, 100), seen: seen}
			d.apply(servicetest.Delete("*", "/"))
			for n := range 400 {
				d.step(n)
				d.settle()
			}
			for _, tx := range d.open {
				tx.abort()
			}
			for _, target := range modelTargets {
				d.compare(&modelTx{session: d.begin(), visible: len(d.commits)}, target)
			}
		})
	}
	t.Log(seen)
	for _, kind := range []string{"write", "wait", "conflict", "deadlock", "commit", "conflict at commit"} {
		require.Positive(t, seen[kind], "the run never met a %s", kind)
	}
}
