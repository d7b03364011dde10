package netconf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// Lock implements device.Locker. A device gives no lock on a candidate that has been modified (RFC 6241 7.5),
// so whatever is committed or discarded under the lock is Lockstep's own.
func (c *Conn) Lock(ctx context.Context) error {
	denial, err := c.lock(ctx)
	if denial != nil {
		return c.busy(ctx, denial)
	}
	return err
}

// lock takes all the locks or none. A denial is for now.
func (c *Conn) lock(ctx context.Context) (denial *rpc.Error, err error) {
	if c.locked {
		return nil, nil
	}
	for _, store := range slices.Compact([]datastore{running, c.target}) {
		if denial, err = c.lockOne(ctx, store); denial != nil || err != nil {
			return denial, cmp.Or(err, c.Unlock(ctx))
		}
	}
	if c.target == candidate && (c.quirks.CheckCandidate || c.unlockable[candidate]) {
		err = c.requireClean(ctx)
	}
	// An edit that was made straight in running may not have reached the candidate, whose commit would undo it.
	if err == nil && c.hello.Has(rpc.WritableRunning) {
		err = c.discard(ctx)
	}
	if err != nil {
		return nil, cmp.Or(c.Unlock(ctx), err)
	}
	c.locked = true
	return nil, nil
}

func (c *Conn) lockOne(ctx context.Context, store datastore) (*rpc.Error, error) {
	if c.unlockable[store] {
		return nil, nil
	}
	err := c.do(ctx, "lock", element("target", store))
	denial, denied := errors.AsType[*rpc.Error](err)
	switch {
	case err == nil:
		c.locks = append(c.locks, store)
	case !denied:
		return nil, err
	case denial.Holder != "" && denial.Holder == c.session.ID: // The device has one lock for both datastores.
	case denial.Tag == rpc.NotSupported, store != c.target && !answered(err, rpc.LockDenied, rpc.InUse):
		c.unlockable[store] = true
	case denial.Tag == rpc.AccessDenied:
		return nil, c.classify(err)
	default:
		if ended, err := c.endPredecessor(ctx, denial.Holder); err != nil || !ended {
			return denial, err
		}
		return c.lockOne(ctx, store)
	}
	return nil, nil
}

// Unlock implements device.Locker.
func (c *Conn) Unlock(ctx context.Context) error {
	locks := c.locks
	c.locks, c.locked = nil, false
	for _, store := range slices.Backward(locks) {
		if err := c.do(ctx, "unlock", element("target", store)); err != nil {
			c.Close() // Only that is sure to free it.
			return err
		}
	}
	return nil
}

// discard makes the candidate the same as running.
func (c *Conn) discard(ctx context.Context) error {
	if c.target != candidate {
		return nil
	}
	return c.do(ctx, "discard-changes", "")
}

const uncommittedEdits = "its candidate has somebody's uncommitted edits; commit or discard them on the device"

// busy says who is in the way.
func (c *Conn) busy(ctx context.Context, denial *rpc.Error) error {
	switch {
	case denial.Holder != "":
		holder, err := c.describe(ctx, denial.Holder)
		return cmp.Or[error](err, &device.Busy{Why: holder.String() + " holds it"})
	case c.target == running:
		return &device.Busy{Why: "somebody else holds it"}
	case denial.Tag == rpc.InUse:
		return &device.Busy{Why: "the device is in use, as it is while a commit awaits confirmation"}
	case denial.Tag == rpc.LockDenied:
		return &device.Busy{Why: "somebody holds it from outside NETCONF, or " + uncommittedEdits}
	}
	return &device.Busy{Why: uncommittedEdits}
}

// requireClean fails with Busy if the candidate differs from running in any way.
func (c *Conn) requireClean(ctx context.Context) error {
	var digests [2]string
	for n, store := range []datastore{running, candidate} {
		var err error
		if digests[n], err = rpc.Fetch(ctx, c.session, "get-config", c.getConfig(store, ""), (*xmldata.Scanner).Digest); err != nil {
			return c.classify(err)
		}
	}
	if digests[0] != digests[1] {
		return &device.Busy{Why: uncommittedEdits}
	}
	return nil
}

// peer is a session on the device. A device that does not list its sessions gives only the ID.
type peer struct{ id, user, host, since string }

func (p peer) String() string {
	if p.user == "" {
		return fmt.Sprintf("session %.20s", p.id)
	}
	return fmt.Sprintf("session %.20s (%.50s from %.50s)", p.id, p.user, cmp.Or(p.host, "an unknown host"))
}

// name tells a session from one that gets the same ID after the device has restarted.
func (p peer) name() string { return fmt.Sprintf("%.20s %.50s %.50s", p.id, p.user, p.since) }

func (c *Conn) describe(ctx context.Context, id string) (peer, error) {
	filter := `<netconf-state xmlns="` + monitoring + `">` + element("sessions", element("session", element("session-id", xmldata.Escape(id)))) + `</netconf-state>`
	records, err := fetchRecords(ctx, c.session, filter, "session")
	for _, r := range records {
		if r.first("session-id") == id {
			return peer{id, r.first("username"), r.first("source-host"), r.first("login-time")}, nil
		}
	}
	return peer{id: id}, err
}

// Session implements device.Locker.
func (c *Conn) Session(ctx context.Context) (string, error) {
	own, err := c.describe(ctx, c.session.ID)
	return own.name(), err
}

// endPredecessor ends the session that holds a lock, if it is the one that this connection succeeds.
func (c *Conn) endPredecessor(ctx context.Context, holder string) (ended bool, err error) {
	if holder == "" || !strings.HasPrefix(c.predecessor, holder+" ") {
		return false, nil
	}
	if p, err := c.describe(ctx, holder); err != nil || p.name() != c.predecessor {
		return false, err
	}
	if err := c.do(ctx, "kill-session", element("session-id", xmldata.Escape(holder))); err != nil {
		return false, fmt.Errorf("an earlier master's session %.20s still holds the device's lock; end it on the device: %w", holder, err)
	}
	c.predecessor = ""
	return true, nil
}

// Succeed implements device.Locker.
func (c *Conn) Succeed(ctx context.Context, session string, ours func(leaf.Diff) (bool, error)) (bool, error) {
	c.predecessor = session
	denial, err := c.lock(ctx)
	_, modified := errors.AsType[*device.Busy](err)
	switch {
	case device.IsRefusal(err): // A user who may only read has left nothing behind.
		return false, nil
	case err != nil && !modified:
		return false, err
	case denial == nil && !modified:
		return false, c.Unlock(ctx)
	case ours == nil || c.target != candidate || denial != nil && (denial.Holder != "" || denial.Tag == rpc.InUse):
		return false, nil
	}
	edits, only, err := c.uncommitted(ctx)
	if only && err == nil {
		only, err = ours(edits)
	}
	if only && err == nil {
		err = c.discard(ctx)
	}
	if answered(err) {
		return false, nil
	}
	return only, err
}

// uncommitted returns the edits from running to the candidate, and whether the two are known to differ in no other way.
func (c *Conn) uncommitted(ctx context.Context) (edits leaf.Diff, only bool, err error) {
	var sides [2]report
	for n, store := range []datastore{running, candidate} {
		if sides[n], err = c.fetch(ctx, "get-config", c.getConfig(store, ""), false); err != nil || len(sides[n].gaps.Unread) > 0 {
			return nil, false, err
		}
	}
	edits = leaf.Compare(sides[0].tree.Leaves(leaf.Root), sides[1].tree.Leaves(leaf.Root))
	removed := edits.Removed()
	strangers := slices.DeleteFunc(sides[0].gaps.Skipped, func(s tree.Skipped) bool { return removed.Contains(s.Parent) })
	return edits, maps.Equal(setOf(strangers), setOf(sides[1].gaps.Skipped)), nil
}
