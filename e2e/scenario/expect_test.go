package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/starter"
)

func is(got, want string) error {
	if got != want {
		return fmt.Errorf("got %q, want %q", got, want)
	}
	return nil
}

func contains(got string, want ...string) error {
	if !strings.Contains(got, strings.Join(want, " ")) {
		return fmt.Errorf("%q lacks %q", got, strings.Join(want, " "))
	}
	return nil
}

// bare writes a JSON value as a story does.
func bare(value string) string {
	if value == "" {
		return "absent"
	}
	return strings.Trim(value, `"`)
}

func (s *story) check(what string, args []string) error {
	switch what {
	case "output":
		require.NoError(s.t, contains(s.last.Stdout+s.last.Stderr, args...))
		return nil
	case "no-output":
		require.NotContains(s.t, s.last.Stdout+s.last.Stderr, strings.Join(args, " "))
		return nil
	case "logged":
		return contains(s.Log(), args...)
	case "order":
		return is(strings.Join(s.device(args[0]).Order(args[1]), " "), strings.Join(args[2:], " "))
	case "tx", "proposal":
		return s.checkTransaction(args)
	case "store":
		leaves, err := s.client.Get(s.t.Context(), change.Target(args[0]), args[1])
		if err != nil || len(leaves) == 0 {
			return cmp.Or(err, is("absent", args[2]))
		}
		return is(bare(string(leaves[0].Value)), args[2])
	case "device":
		value := s.device(args[0]).Leaf(args[1])
		for path := range s.device(args[0]).Leaves() {
			if strings.HasPrefix(path, args[1]+"/") {
				value = "present"
			}
		}
		return is(bare(value), args[2])
	case "sent":
		var values []string
		for _, record := range s.device(args[0]).Journal() {
			for _, c := range record.Changes {
				if c.Path == args[1] && record.Event == simulator.SetReceived {
					values = append(values, bare(c.New))
				}
			}
		}
		return is(strings.Join(values, " "), strings.Join(args[2:], " "))
	case "target", "term":
		return s.checkTarget(args[0], args[1])
	case "listed":
		return s.checkListed(args[0], args[1:])
	case "workflow":
		return s.checkWorkflow(args[0], args[1])
	}
	s.t.Fatalf("no such expectation: %s", what)
	return nil
}

func (s *story) checkTransaction(args []string) error {
	index, err := strconv.ParseUint(args[0], 10, 64)
	require.NoError(s.t, err)
	tx, err := s.client.Show(s.t.Context(), change.Index(index))
	if err != nil || len(args) == 2 {
		return cmp.Or(err, is(string(tx.Status), args[1]))
	}
	at := slices.IndexFunc(tx.Proposals, func(p starter.Proposal) bool { return string(p.Target) == args[1] })
	require.GreaterOrEqual(s.t, at, 0, "transaction %d has no target %s", index, args[1])
	p := tx.Proposals[at]
	text := p.WaitingFor
	if f := cmp.Or(p.Failure, tx.Failure); f != nil {
		text += f.Message
	}
	return cmp.Or(is(string(p.State), args[2]), contains(text, args[3:]...))
}

func (s *story) checkTarget(name, want string) error {
	targets, err := s.client.Targets(s.t.Context(), change.Target(name))
	if err != nil {
		return err
	}
	t := targets[0]
	facts := []string{string(t.Link), fmt.Sprint(t.Term), "free"}
	if t.Held != "" {
		facts[2] = "held"
	}
	if t.Term > 1 {
		facts = append(facts, "reconnected")
	}
	if t.Link == starter.Syncing && strings.Contains(t.Reason, "refuses") {
		facts = append(facts, "resists")
	}
	if s.device(name).Hanging() > 0 {
		facts = append(facts, "hanging")
	}
	if !slices.Contains(facts, want) {
		return fmt.Errorf("%s is %v, not %s", name, facts, want)
	}
	return nil
}
