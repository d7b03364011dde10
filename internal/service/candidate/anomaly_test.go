package candidate_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/testkit/servicetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// user is a client of the real server.
type user struct {
	*starter.Client
	t *testing.T
}

func dial(t *testing.T, server *testbed.Server) user {
	client, err := starter.Dial(server.Addresses().GNMI, starter.Config{})
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	return user{client, t}
}

func (u user) apply(c changes) {
	u.t.Helper()
	_, err := u.Apply(u.t.Context(), change.Request{Changes: c})
	require.NoError(u.t, err)
}

// session is one candidate.
type session struct {
	starter.Candidate
	t *testing.T
}

func (u user) begin() session {
	u.t.Helper()
	c, err := u.Begin(u.t.Context(), "")
	require.NoError(u.t, err)
	return session{c, u.t}
}

// The anomalies are told with two objects, which lie on different devices.
const (
	x change.Target = "leaf1"
	y change.Target = "leaf2"
)

func (s session) write(c changes) {
	s.t.Helper()
	require.NoError(s.t, s.Write(s.t.Context(), c, nil))
}

func (s session) set(object change.Target, value string) {
	s.t.Helper()
	s.write(set(object, hostname, value))
}

// waitsFor starts a write that must wait for another candidate.
func (s session) waitsFor(holder session, object change.Target, value string) <-chan error {
	s.t.Helper()
	blocker, done := blocked(s.t, func(waiting func(starter.Blocker)) error {
		return s.Write(s.t.Context(), set(object, hostname, value), waiting)
	})
	assert.Equal(s.t, starter.Blocker{Candidate: holder.ID, Owner: "anonymous", Target: object, Path: hostname}, blocker)
	return done
}

func (s session) get(target change.Target, path string) []starter.Leaf {
	s.t.Helper()
	leaves, err := s.Get(s.t.Context(), target, path)
	require.NoError(s.t, err)
	return leaves
}

func (s session) sees(object change.Target, value string) {
	s.t.Helper()
	require.Equal(s.t, []starter.Leaf{{Target: object, Path: hostname, Value: json.RawMessage(`"` + value + `"`)}}, s.get(object, hostname))
}

func (s session) commit() change.Index {
	s.t.Helper()
	tx, err := s.Commit(s.t.Context(), change.Request{})
	require.NoError(s.t, err)
	return tx.Index
}

func (s session) abort() {
	s.t.Helper()
	require.NoError(s.t, s.Abort(s.t.Context()))
}

func lostTo(t *testing.T, err error, winner change.Index) {
	t.Helper()
	require.ErrorContains(t, err, fmt.Sprintf("write conflict: transaction %d wrote %s", winner, hostname))
	require.Equal(t, codes.Aborted, status.Code(err))
}

func TestAnomalies(t *testing.T) {
	bed := testbed.Start(t, testbed.Options{Targets: testbed.Targets("leaf1", "leaf2")})
	// Each story starts with x = 10 and y = 20, and ends with what the devices hold.
	story := func(name, wantX, wantY string, tell func(t *testing.T, u user, t1, t2 session)) {
		t.Run(name, func(t *testing.T) {
			u := dial(t, bed.Server)
			u.apply(changes{x: set(x, hostname, "10")[x], y: set(y, hostname, "20")[y]})
			tell(t, u, u.begin(), u.begin())
			assert.Equal(t, `"`+wantX+`"`, bed.Devices["leaf1"].Leaf(hostname))
			assert.Equal(t, `"`+wantY+`"`, bed.Devices["leaf2"].Leaf(hostname))
		})
	}
	story("G0 write cycles are prevented", "11", "21", func(t *testing.T, _ user, t1, t2 session) {
		t1.set(x, "11")
		second := t2.waitsFor(t1, x, "12")
		t1.set(y, "21")
		winner := t1.commit()
		lostTo(t, <-second, winner)
		lostTo(t, t2.Write(t.Context(), set(y, hostname, "22"), nil), winner)
	})
	story("G1a aborted reads are prevented", "10", "20", func(_ *testing.T, _ user, t1, t2 session) {
		t1.set(x, "101")
		t1.sees(x, "101")
		t2.sees(x, "10")
		t1.abort()
		t2.sees(x, "10")
	})
	story("G1b intermediate reads are prevented", "11", "20", func(_ *testing.T, u user, t1, t2 session) {
		t1.set(x, "101")
		t2.sees(x, "10")
		t1.set(x, "11")
		t1.commit()
		t2.sees(x, "10")
		u.begin().sees(x, "11")
	})
	story("G1c circular information flow is prevented", "11", "22", func(_ *testing.T, _ user, t1, t2 session) {
		t1.set(x, "11")
		t2.set(y, "22")
		t1.sees(y, "20")
		t2.sees(x, "10")
		t1.commit()
		t2.commit()
	})
	story("OTV an observed transaction does not vanish", "12", "18", func(t *testing.T, u user, t1, t2 session) {
		t1.set(x, "11")
		t1.set(y, "19")
		second := t2.waitsFor(t1, x, "12")
		winner := t1.commit()
		lostTo(t, <-second, winner)
		observer, retry := u.begin(), u.begin()
		observer.sees(x, "11")
		retry.set(x, "12")
		retry.set(y, "18")
		observer.sees(y, "19")
		retry.commit()
		observer.sees(y, "19")
		observer.sees(x, "11")
	})
	story("PMP predicate-many-preceders is prevented", "10", "20", func(t *testing.T, _ user, t1, t2 session) {
		const names = "/interfaces/interface[name=*]/config/name"
		assert.Empty(t, t1.get(x, names))
		t2.write(set(x, "/interfaces/interface[name=eth3]/config/name", "eth3"))
		t2.commit()
		assert.Empty(t, t1.get(x, names))
		err := t1.Write(t.Context(), servicetest.Delete(x, "/interfaces/interface[name=*]"), nil)
		assert.ErrorContains(t, err, "write conflict")
	})
	story("P4 lost updates are prevented", "11", "20", func(t *testing.T, _ user, t1, t2 session) {
		t1.sees(x, "10")
		t2.sees(x, "10")
		t1.set(x, "11")
		second := t2.waitsFor(t1, x, "11")
		winner := t1.commit()
		lostTo(t, <-second, winner)
	})
	story("G-single read skew is prevented", "12", "18", func(_ *testing.T, _ user, t1, t2 session) {
		t1.sees(x, "10")
		t2.set(x, "12")
		t2.set(y, "18")
		t2.commit()
		t1.sees(y, "20")
	})
	story("write skew is allowed", "20", "10", func(_ *testing.T, _ user, t1, t2 session) {
		t1.sees(y, "20")
		t2.sees(x, "10")
		t1.set(x, "20")
		t2.set(y, "10")
		t1.commit()
		t2.commit()
	})
	story("write skew that breaks a YANG constraint is refused", "10", "20", func(t *testing.T, u user, _, _ session) {
		const vlan, port = "/vlans/vlan[vlan-id=7]", "/interfaces/interface[name=eth7]/config"
		u.apply(set(x, vlan+"/config/vlan-id", "7"))
		t1, t2 := u.begin(), u.begin()
		assert.Empty(t, t1.get(x, port))
		assert.NotEmpty(t, t2.get(x, vlan))
		t1.write(servicetest.Delete(x, vlan))
		t2.write(servicetest.Set(x, port, `{"name":"eth7","access-vlan":7}`))
		t1.commit()
		_, err := t2.Commit(t.Context(), change.Request{})
		assert.ErrorContains(t, err, port+"/access-vlan")
		assert.Equal(t, codes.InvalidArgument, status.Code(err))
	})
	story("a plain change never waits, and the candidate loses", "12", "20", func(t *testing.T, u user, t1, _ session) {
		t1.set(x, "11")
		plain, err := u.Apply(t.Context(), change.Request{Changes: set(x, hostname, "12")})
		require.NoError(t, err)
		_, err = t1.Commit(t.Context(), change.Request{})
		lostTo(t, err, plain.Index)
	})
}
