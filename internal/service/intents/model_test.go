package intents_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
	"github.com/lockstep-config/lockstep/internal/simulator"
)

// The model of ownership shares no code with Lockstep's. Its unit is a slot: a leaf, or one member of a leaf-list.
type slot struct {
	target change.Target
	// port is empty for a leaf of /system.
	port, name string
	member     int
}

func (s slot) path() string {
	if s.port == "" {
		return "/system/" + s.name
	}
	return fmt.Sprintf("/ports/port[name=%s]/config/%s", s.port, s.name)
}

type wish struct {
	priority int
	slots    map[slot]int
}

// world is a value: every step returns a new one.
type world struct {
	intents map[string]wish
	// values has a slot named "name" for each port that exists.
	values map[slot]int
}

func (w world) clone() world { return world{maps.Clone(w.intents), maps.Clone(w.values)} }

// winner returns the value that the intents want in a slot, or 0.
func (w world) winner(s slot) (value int, agreed bool) {
	byPriority := map[int]int{}
	for _, in := range w.intents {
		if v := in.slots[s]; v != 0 && byPriority[in.priority] != 0 && byPriority[in.priority] != v {
			return 0, false
		} else if v != 0 {
			byPriority[in.priority] = v
		}
	}
	if len(byPriority) == 0 {
		return 0, true
	}
	return byPriority[slices.Max(slices.Collect(maps.Keys(byPriority)))], true
}

func (w world) put(s slot, value int) {
	if w.values[s] = value; s.port != "" {
		w.values[slot{target: s.target, port: s.port, name: "name"}] = 1
	}
}

// move gives an intent a new wish, or none.
func (w world) move(name string, next wish, release bool) (world, bool) {
	after, old := w.clone(), w.intents[name]
	if after.intents[name] = next; next.slots == nil {
		delete(after.intents, name)
	}
	var ports []slot
	for _, s := range slices.Concat(slices.Collect(maps.Keys(old.slots)), slices.Collect(maps.Keys(next.slots))) {
		was, _ := w.winner(s)
		switch is, agreed := after.winner(s); {
		case !agreed:
			return w, false
		case is == 0 && !release && s.name == "name":
			ports = append(ports, s)
		case is == 0 && !release:
			delete(after.values, s)
		case is != 0 && (is != was || is == next.slots[s]):
			after.put(s, is)
		}
	}
	for _, port := range ports {
		if !slices.ContainsFunc(slices.Collect(maps.Keys(after.values)), func(s slot) bool { return s != port && s.port == port.port && s.target == port.target }) {
			delete(after.values, port)
		}
	}
	return after, true
}

func (w world) states() map[string]change.IntentState {
	states := map[string]change.IntentState{}
	for name, in := range w.intents {
		states[name] = change.InSync
		for s, listed := range in.slots {
			if won, _ := w.winner(s); won == listed && w.values[s] != listed {
				states[name] = change.Overridden
			} else if won != listed && states[name] == change.InSync {
				states[name] = change.Overruled
			}
		}
	}
	return states
}

func (w world) device(target change.Target) map[string]string {
	leaves, members := map[string]string{}, map[string][]int{}
	for s, value := range w.values {
		switch {
		case s.target != target:
		case s.name == "name":
			leaves[s.path()] = fmt.Sprintf("%q", s.port)
			leaves[strings.Replace(s.path(), "/config", "", 1)] = leaves[s.path()]
		case s.member != 0:
			members[s.path()] = append(members[s.path()], s.member)
			leaves[s.path()] = strings.ReplaceAll(fmt.Sprint(slices.Sorted(slices.Values(members[s.path()]))), " ", ",")
		case s.name == "mtu":
			leaves[s.path()] = fmt.Sprint(value)
		default:
			leaves[s.path()] = fmt.Sprintf(`"%d"`, value)
		}
	}
	return leaves
}

func randomSlot(random *rand.Rand) (slot, int) {
	s := slot{target: change.Target(fmt.Sprint("leaf", 1+random.IntN(2))), port: fmt.Sprint("e", random.IntN(2))}
	switch s.name = []string{"hostname", "mtu", "description", "vlans"}[random.IntN(4)]; s.name {
	case "hostname":
		s.port = ""
	case "vlans":
		s.member = 1 + random.IntN(3)
		return s, 1
	}
	return s, 1 + random.IntN(2)
}

func randomIntent(random *rand.Rand, name string) (wish, change.Intent) {
	w := wish{priority: random.IntN(3) - 1, slots: map[slot]int{}}
	in := change.Intent{Name: name, Priority: change.Priority(w.priority), Config: map[change.Target]change.Assignments{}}
	for range 1 + random.IntN(5) {
		s, value := randomSlot(random)
		world{values: w.slots}.put(s, value)
	}
	for _, target := range []change.Target{"leaf1", "leaf2"} {
		leaves := world{values: w.slots}.device(target)
		for _, p := range slices.Sorted(maps.Keys(leaves)) {
			if !strings.HasSuffix(p, "/name") {
				in.Config[target] = append(in.Config[target], change.Assignment{Path: p, Value: json.RawMessage(leaves[p])})
			}
		}
	}
	return w, in
}

// plain returns a change that sets or deletes one slot behind the intents' backs.
func (w world) plain(random *rand.Rand) (world, change.Request) {
	after := w.clone()
	s, value := randomSlot(random)
	a := change.Assignments{{Path: s.path(), Value: json.RawMessage(fmt.Sprint(max(s.member, value)))}}
	var c change.Change
	switch deleting := random.IntN(3) == 0; {
	case deleting && s.member != 0:
		c.Remove = a
	case deleting:
		c.Delete = []string{s.path()}
	case s.member != 0:
		c.Add = a
	default:
		c.Update = a
	}
	if delete(after.values, s); c.Add != nil || c.Update != nil {
		after.put(s, value)
	}
	return after, change.Request{Changes: map[change.Target]change.Change{s.target: c}}
}

func (w world) equal(other world) bool {
	return maps.Equal(w.values, other.values) &&
		maps.EqualFunc(w.intents, other.intents, func(a, b wish) bool { return a.priority == b.priority && maps.Equal(a.slots, b.slots) })
}

func TestOwnershipAgreesWithAModel(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, random := start(t, ""), rand.New(rand.NewPCG(seed, 16))
			now := world{map[string]wish{}, map[slot]int{}}
			past, seen := map[change.Index]world{}, map[string]int{}
			var before world
			var undoable change.Index
			for step := range 150 {
				var next world
				name, accepted := fmt.Sprint("i", random.IntN(4)), true
				_, stored := now.intents[name]
				var request change.Request
				what := []string{"apply", "apply", "apply", "plain", "plain", "delete", "release", "sync", "rollback", "restore"}[random.IntN(10)]
				switch {
				case what == "plain":
					next, request = now.plain(random)
				case what == "delete" && stored:
					next, accepted = now.move(name, wish{}, false)
					request.DeleteIntents = []string{name}
				case what == "release" && stored:
					next, accepted = now.move(name, wish{}, true)
					request.ReleaseIntents = []string{name}
				case what == "sync" && stored:
					next, accepted = now.move(name, now.intents[name], false)
					request.SyncIntents = []string{name}
				case what == "rollback" && undoable != 0:
					next, request.Rollback = before, undoable
				case what == "restore" && len(past) > 0:
					request.Restore = slices.Sorted(maps.Keys(past))[random.IntN(len(past))]
					if next = past[request.Restore]; next.equal(now) {
						continue
					}
				default:
					w, in := randomIntent(random, name)
					next, accepted = now.move(name, w, false)
					what, request.Intents = "apply", []change.Intent{in}
				}
				if accepted && random.IntN(8) == 0 && !maps.Equal(next.device("leaf2"), now.device("leaf2")) {
					require.NoError(t, r.Devices["leaf2"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1}))
					what, accepted = "refused by the device", false
				} else if !accepted {
					what = "conflict"
				}
				tx, err := r.Run(r.Admin, request, transaction.UntilEnded)
				require.Equal(t, accepted, err == nil, "step %d, %s: %v", step, what, err)
				if seen[what]++; accepted {
					before, now, past[tx.Index], undoable = now, next, next, tx.Index
					if what == "rollback" {
						undoable = 0
					}
				}
				for target, device := range r.Devices {
					require.Equal(t, now.device(target), device.Leaves(), "step %d, %s, on %s", step, what, target)
				}
				require.Equal(t, now.states(), r.states(), "step %d, %s", step, what)
			}
			require.Len(t, seen, 9, "every kind of step has run: %v", seen)
			require.Empty(t, r.violations())
		})
	}
}
