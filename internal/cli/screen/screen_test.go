package screen

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

func written(t require.TestingT, write func(*Screen)) string {
	var out strings.Builder
	s := New(&out)
	write(s)
	require.NoError(t, s.Flush())
	return out.String()
}

func TestPrintable(t *testing.T) {
	assert.Equal(t, `Zürich 東京 "\ \x1b[2J\r\n\u009b\u202e\xff`, Printable("Zürich 東京 \"\\ \x1b[2J\r\n\u009b\u202e\xff"))
}

func TestJSONKeepsItsValueAndHidesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text")
		line := written(t, func(s *Screen) { require.NoError(t, JSON(s, text)) })
		var read string
		require.NoError(t, json.Unmarshal([]byte(line), &read))
		assert.Equal(t, text, read)
		assert.False(t, strings.ContainsFunc(strings.TrimSuffix(line, "\n"), func(r rune) bool { return !strconv.IsGraphic(r) }))
	})
}

func TestTableAlignsWideCharacters(t *testing.T) {
	assert.Equal(t, "東京  1\nab    2\n", written(t, func(s *Screen) { s.table(nil, [][]string{{"東京", "1"}, {"ab", "2"}}) }))
}

// thousand returns a transaction whose targets each have their own diff, and their own story of why they are away.
func thousand() starter.Transaction {
	tx := starter.Transaction{Index: 7, Status: change.Committed}
	for n := range 1000 {
		tx.Proposals = append(tx.Proposals, starter.Proposal{
			Target: change.Target(fmt.Sprintf("leaf%03d", n)), State: change.ProposalApplied,
			Edits: []starter.Edit{{Path: "/mtu", Old: []byte(strconv.Itoa(n)), New: []byte("9000")}},
		})
	}
	for n := 990; n < 1000; n++ {
		tx.Proposals[n].State, tx.Proposals[n].WaitingFor = change.ProposalCommitted, fmt.Sprintf("a connection: port %d is closed", n)
	}
	return tx
}

func TestThousandTargetsStayShort(t *testing.T) {
	text := written(t, func(s *Screen) { s.Transaction(thousand()) })
	assert.Less(t, strings.Count(text, "\n"), 70)
	assert.Contains(t, text, "port 999 is closed")
	assert.Contains(t, text, "... and 980 targets more")

	assert.Equal(t, 1000, strings.Count(written(t, func(s *Screen) {
		s.All = true
		s.Transaction(thousand())
	}), "~ /mtu"))
}

func TestProgressAddsALineForEachChange(t *testing.T) {
	tx := thousand()
	assert.Equal(t, "transaction 7 is committed, 990 of 1000 targets done; leaf990, leaf991, leaf992 and 7 more: waiting for a connection\n"+
		"transaction 7 is committed, 990 of 991 targets done; leaf990: waiting for a connection: port 990 is closed\n",
		written(t, func(s *Screen) {
			p := s.Progress()
			p.Transaction(tx)
			p.Transaction(tx)
			tx.Proposals = tx.Proposals[:991]
			p.Transaction(tx)
			p.Clear()
		}))
}

func TestProgressRedrawsATerminal(t *testing.T) {
	noSize, err := os.Open(os.DevNull)
	require.NoError(t, err)
	defer noSize.Close()
	assert.Equal(t, "one\n  "+strings.Repeat("x", 74)+"...\n\r\x1b[2A\x1b[Jtwo\n\r\x1b[1A\x1b[J", written(t, func(s *Screen) {
		s.terminal = noSize
		p := s.Progress()
		p.Show("one", strings.Repeat("x", 200))
		p.Show("two")
		p.Clear()
	}))
}

func TestOneErrorOnManyTargetsIsWrittenOnce(t *testing.T) {
	var drifts []starter.TargetDiff
	var targets []starter.Target
	var tx starter.Transaction
	for _, name := range []change.Target{"a", "b"} {
		away := &starter.Failure{Message: string(name) + " is unreachable: no route"}
		drifts = append(drifts, starter.TargetDiff{Target: name, Failure: away})
		targets = append(targets, starter.Target{Name: name, Reason: away.Message})
		tx.Proposals = append(tx.Proposals, starter.Proposal{Target: name, Failure: away})
	}
	for _, write := range []func(*Screen){
		func(s *Screen) { s.Drift(drifts) }, func(s *Screen) { s.Targets(targets) }, func(s *Screen) { s.Transaction(tx) },
	} {
		text := written(t, write)
		assert.Contains(t, text, "a, b: ")
		assert.Equal(t, 1, strings.Count(text, "no route"), text)
	}
}
