package bench

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// port returns an intent that describes one interface.
func port(n int, on change.Target, description string) change.Intent {
	return change.Intent{Name: fmt.Sprintf("port%d-%x", n, on), Config: map[change.Target]change.Assignments{on: {{
		Path:  fmt.Sprintf("/interfaces/interface[name=eth%d]/config", n),
		Value: json.RawMessage(fmt.Sprintf(`{"type":"ethernetCsmacd","description":%q}`, description)),
	}}}}
}

func ports(count int, on change.Target) (r change.Request) {
	for n := range count {
		r.Intents = append(r.Intents, port(n, on, "in use"))
	}
	return r
}

func (l *load) client(b *testing.B) *starter.Client {
	c, err := starter.Dial(l.Addresses().GNMI, starter.Config{})
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, c.Close()) })
	return c
}

func BenchmarkUnchangedIntents(b *testing.B) {
	targets := network(1000, 0)
	targets[0].Device.NoJournal = false
	l := started(b, targets...)
	c, intents := l.client(b), ports(100, "*")
	var same change.Change
	for _, in := range intents.Intents {
		same.Update = append(same.Update, in.Config["*"]...)
	}
	// Ten at a time, the first application fits in the memory of a small server.
	for some := range slices.Chunk(intents.Intents, 10) {
		_, err := c.Apply(b.Context(), change.Request{Intents: some})
		require.NoError(b, err)
	}
	sent := len(l.Devices[name(0)].Journal())
	var dry, again sample
	for range rounds {
		dry.once(b, func() error {
			_, err := c.DryRun(b.Context(), change.Request{Changes: map[change.Target]change.Change{"*": same}})
			return err
		})
		again.once(b, func() error {
			tx, err := c.Apply(b.Context(), intents)
			require.True(b, tx.Unchanged, err)
			return err
		})
	}
	require.Len(b, l.Devices[name(0)].Journal(), sent, "a device got a Set")
	dry.print("dry run of their leaves on 1,000 devices")
	again.print("100 unchanged intents on 1,000 devices")
	bar{2, 1, "× the dry run"}.judge("100 unchanged intents", ratio(again.median(), dry.median()))
	profile(b, l.Server, "intents", 1, func(int) error {
		_, err := c.Apply(b.Context(), intents)
		return err
	})
}

func BenchmarkOneIntentAmongMany(b *testing.B) {
	l := started(b, device("few", 0), device("many", 0))
	c := l.client(b)
	beside := func(others int, on change.Target) func() error {
		_, err := c.Apply(b.Context(), ports(others+1, on))
		require.NoError(b, err)
		return func() error {
			_, err := c.Apply(b.Context(), change.Request{Intents: []change.Intent{port(0, on, fmt.Sprint("change ", l.sent.Add(1)))}})
			return err
		}
	}
	few, many := alternate(b, beside(10, "few"), beside(1000, "many"))
	few.print("one intent beside 10")
	many.print("one intent beside 1,000")
	bar{1.5, 1.1, "×"}.judge("beside 1,000 intents against 10", ratio(many.median(), few.median()))
}
