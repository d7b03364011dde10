package rules_test

import (
	"fmt"
	"hash/maphash"
	"strings"
	"testing"
)

// explorable is a kind of world.
type explorable[W any] interface {
	*W
	copyFrom(*W)
	fingerprint([]byte) []byte
	moves() []moveIn[W]
	// logged counts the requests so far, and submit makes the next.
	logged() int
	submit(request)
	// checkEvents follows each move, checkState judges each state, and checkRest each in which nothing has to happen.
	checkEvents()
	checkState()
	checkRest()
}

// explore visits every state that a world can reach, with any of the given requests at each place in turn.
func explore[W any, P explorable[W]](t *testing.T, start func() *W, log [][]request) {
	x := &explorer[W, P]{log: log, visited: map[[2]uint64]bool{}, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}}
	if problem := x.run(start); problem != "" {
		t.Fatalf("%s\nafter:\n%s", problem, x.story())
	}
	t.Logf("%d states, %d transitions, %d states at rest", len(x.visited), x.transitions, x.rests)
}

// runToRest makes the moves that have to happen, in one order.
func runToRest[W any, P explorable[W]](w P) {
	for last := ""; ; {
		w.checkEvents()
		now := string(w.fingerprint(nil))
		if now == last {
			return
		}
		last = now
		for _, m := range w.moves() {
			if !m.optional {
				m.do(w)
				if string(w.fingerprint(nil)) != now {
					break
				}
			}
		}
	}
}

// explorer searches depth first. It knows a state by 128 bits of hash.
type explorer[W any, P explorable[W]] struct {
	log   [][]request
	seeds [2]maphash.Seed
	// visited is true for the states on the current path.
	visited            map[[2]uint64]bool
	path               []moveIn[W]
	worlds             []P // one a depth, used again and again
	buffer             []byte
	transitions, rests int
}

func (x *explorer[W, P]) run(start func() *W) (problem violation) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			problem = cause
		default:
			panic(fmt.Sprintf("%v\nafter:\n%s", cause, x.story()))
		}
	}()
	w := start()
	x.visit(w, x.key(w))
	return ""
}

func (x *explorer[W, P]) key(w P) [2]uint64 {
	x.buffer = w.fingerprint(x.buffer[:0])
	return [2]uint64{maphash.Bytes(x.seeds[0], x.buffer), maphash.Bytes(x.seeds[1], x.buffer)}
}

func (x *explorer[W, P]) visit(w P, key [2]uint64) {
	x.visited[key] = true
	w.checkState()
	if len(x.worlds) == len(x.path) {
		x.worlds = append(x.worlds, new(W))
	}
	next, moves := x.worlds[len(x.path)], w.moves()
	if w.logged() < len(x.log) {
		for n := range x.log[w.logged()] {
			r := &x.log[w.logged()][n]
			moves = append(moves, moveIn[W]{"submit", r, true, func(w *W) { P(w).submit(*r) }})
		}
	}
	atRest := true
	for _, m := range moves {
		x.path = append(x.path, m)
		next.copyFrom(w)
		m.do(next)
		next.checkEvents()
		if nextKey := x.key(next); nextKey != key {
			x.transitions++
			atRest = atRest && m.optional
			onPath, seen := x.visited[nextKey]
			if demand(!onPath, "Termination: this can go round for ever"); !seen {
				x.visit(next, nextKey)
			}
		}
		x.path = x.path[:len(x.path)-1]
	}
	if atRest {
		x.rests++
		next.copyFrom(w)
		next.checkRest()
	}
	x.visited[key] = false
}

func (x *explorer[W, P]) story() string {
	var b strings.Builder
	for _, m := range x.path {
		fmt.Fprintf(&b, "  %s %s\n", m.name, m.subject)
	}
	return b.String()
}
