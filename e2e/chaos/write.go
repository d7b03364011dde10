package chaos

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/change"
)

// Mark names one change, intent or rollout. That makes it the value of a leaf on each of its targets, so a device's
// configuration says what is on top.
type Mark string

const (
	// Hostname holds the mark of the latest change or intent.
	Hostname = "/system/config/hostname"
	// Rolled holds the mark of the latest rollout. Nothing else writes it, so other work goes on between the batches.
	Rolled = "/system/config/motd-banner"
	// Contested is listed by every intent.
	Contested = "/system/config/login-banner"
)

// These enter and leave the scope.
const (
	// Spare is an interface that is sometimes ignored, in whole or in part.
	Spare = "spare"
	// Location and Contact are only in the wider model. Nobody writes Contact.
	Location = "/snmp/config/location"
	Contact  = "/snmp/config/contact"
)

// Entry returns the path of an interface.
func Entry(name string) string { return "/interfaces/interface[name=" + name + "]" }

// shifts reports whether a leaf is one that enters and leaves the scope. The log alone does not say what a device
// holds there, since a device that restarts gets back only what is in the scope at that moment.
func shifts(path string) bool {
	return strings.HasPrefix(path, Entry(Spare)) || path == Location || path == Contact
}

func (m Mark) value() string { return strconv.Quote(string(m)) }

// At returns the assignment of the mark to a leaf.
func (m Mark) At(path string) change.Assignment {
	return change.Assignment{Path: path, Value: json.RawMessage(m.value())}
}

func markOf(value string) Mark { return Mark(strings.Trim(value, `"`)) }

// Config is a device's leaves: JSON values by path.
type Config map[string]string

// steady returns the leaves that are always in the scope.
func (c Config) steady() Config {
	steady := maps.Clone(c)
	maps.DeleteFunc(steady, func(path, _ string) bool { return shifts(path) })
	return steady
}

// with returns a copy in which a leaf has another value, or none.
func (c Config) with(path, value string) Config {
	after := maps.Clone(c)
	after.set(path, value)
	return after
}

func (c Config) set(path, value string) {
	if c[path] = value; value == "" {
		delete(c, path)
	}
}

// Write is what a call does to one target beside setting the mark: it replaces or deletes an interface.
type Write struct {
	Interface string
	Delete    bool
	// MTU is left out when it is zero. The model refuses one below MinMTU.
	MTU int
	// Wide has it set Location too.
	Wide bool

	// Intent, unless it is zero, lists the interface and Contested in the place of what it listed before. With Delete, it lists nothing.
	Intent Intent
	// Sync puts the stored version of Intent in force, whichever that is.
	Sync bool

	// Rolled makes it a rollout's write, which sets only that leaf.
	Rolled Mark
}

// MinMTU is the smallest MTU that the model accepts.
const MinMTU = 68

func (w Write) description() string { return Entry(w.Interface) + "/config/description" }

// Change returns the operations that make the write, unless it is an intent's.
func (w Write) Change(m Mark) change.Change {
	if w.Rolled != "" {
		return change.Change{Update: change.Assignments{w.Rolled.At(Rolled)}}
	}
	c := change.Change{Update: change.Assignments{m.At(Hostname)}}
	if w.Wide {
		c.Update = append(c.Update, m.At(Location))
	}
	if w.Delete {
		c.Delete = []string{Entry(w.Interface)}
		return c
	}
	members := fmt.Sprintf(`"name":%q,"description":%q`, w.Interface, m)
	if w.MTU != 0 {
		members += fmt.Sprintf(`,"mtu":%d`, w.MTU)
	}
	c.Replace = change.Assignments{{Path: Entry(w.Interface) + "/config", Value: json.RawMessage("{" + members + "}")}}
	return c
}

// Listed returns what an intent's write lists.
func (w Write) Listed(m Mark) change.Assignments {
	return change.Assignments{m.At(w.description()), m.At(Contested)}
}

// On returns a configuration as it is after the write.
func (w Write) On(before Config, m Mark) Config {
	if w.Rolled != "" {
		return before.with(Rolled, w.Rolled.value())
	}
	after, entry := Config{}, Entry(w.Interface)
	maps.Copy(after, before)
	maps.DeleteFunc(after, func(path, _ string) bool { return strings.HasPrefix(path, entry) || w.Intent.has(path) })
	if after[Hostname] = m.value(); w.Wide {
		after[Location] = m.value()
	}
	if !w.Delete {
		name := strconv.Quote(w.Interface)
		after[entry+"/name"], after[entry+"/config/name"], after[w.description()] = name, name, m.value()
		if w.MTU != 0 {
			after[entry+"/config/mtu"] = strconv.Itoa(w.MTU)
		}
	}
	if w.Intent != 0 {
		delete(after, Contested)
		for _, path := range after.listed() {
			after[Contested] = after[path]
		}
	}
	return after
}

// arrived reports whether a configuration has what the write does to the leaves that enter and leave the scope.
func (w Write) arrived(c Config, m Mark) bool {
	want := w.On(c, m)
	if mtu := Entry(Spare) + "/config/mtu"; !w.Delete && w.MTU == 0 {
		want.set(mtu, c[mtu]) // A replace passes over it while it is ignored.
	}
	return w.Intent != 0 || maps.Equal(want, c)
}

// Intent is the number of one, from 1 to Intents, which is also its priority.
type Intent int

// Intents is how many there are.
const Intents = 3

// Marker is a further intent, which lists Hostname. It goes along with each request about the others.
const Marker = "marker"

// Name returns the intent's name, with which those of its interfaces begin.
func (in Intent) Name() string { return fmt.Sprint("intent", int(in)) }

func (in Intent) has(path string) bool {
	return in != 0 && strings.HasPrefix(path, strings.TrimSuffix(Entry(in.Name()), "]"))
}

// intentAt returns the intent whose mark a leaf holds, or zero.
func intentAt(path string) Intent {
	for in := Intent(1); in <= Intents && strings.HasSuffix(path, "/description"); in++ {
		if in.has(path) {
			return in
		}
	}
	return 0
}

// listed returns the leaves that hold the marks of the intents in force, by rising priority.
func (c Config) listed() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c)), func(path string) bool { return intentAt(path) == 0 })
}

// owners returns the intents that list each leaf, the highest priority first.
func (c Config) owners() map[string][]string {
	owners := map[string][]string{}
	for _, path := range slices.Backward(c.listed()) {
		name := intentAt(path).Name()
		owners[path], owners[Contested] = []string{name}, append(owners[Contested], name)
	}
	return owners
}
