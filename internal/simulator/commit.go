package simulator

import (
	"time"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const defaultRollbackDuration = 10 * time.Minute

// pendingCommit is a Set that the device takes back unless it is confirmed in time.
type pendingCommit struct {
	id    string
	edit  *edit
	timer *time.Timer
}

// Pending returns the ID of the commit that awaits confirmation, or "".
func (d *Device) Pending() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.pending == nil {
		return ""
	}
	return d.pending.id
}

func (d *Device) arm(commit *gnmi_ext.Commit, e *edit) {
	within := commit.GetCommit().GetRollbackDuration().AsDuration()
	if within <= 0 {
		within = defaultRollbackDuration
	}
	p := &pendingCommit{id: commit.Id, edit: e}
	p.timer = time.AfterFunc(within, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.pending == p {
			d.rollBack()
		}
	})
	d.pending = p
}

// settle confirms, cancels or postpones the pending commit.
func (d *Device) settle(commit *gnmi_ext.Commit, operations int) error {
	within := commit.GetSetRollbackDuration().GetRollbackDuration().AsDuration()
	switch {
	case operations > 0:
		return invalid("a Set that settles a commit takes no operation")
	case d.pending == nil:
		return status.Error(codes.FailedPrecondition, "no commit awaits confirmation")
	case d.pending.id != commit.Id:
		return invalid("commit %q awaits confirmation, not %q", d.pending.id, commit.Id)
	case commit.GetConfirm() != nil:
		d.disarm()
	case commit.GetCancel() != nil:
		d.rollBack()
	case within > 0:
		d.pending.timer.Reset(within)
	default:
		return invalid("the commit has no action, or a rollback duration that is not positive")
	}
	return nil
}

func (d *Device) disarm() {
	if d.pending != nil {
		d.pending.timer.Stop()
		d.pending = nil
	}
}

func (d *Device) rollBack() {
	p := d.pending
	d.disarm()
	p.edit.undo()
	changes := p.edit.changes()
	for i, c := range changes {
		changes[i].Old, changes[i].New = c.New, c.Old
	}
	d.record(Record{Event: RolledBack, CommitID: p.id, Applied: true, Changes: changes})
	if d.options.Behaviour.has(EmptiesOnRollback) {
		d.root = &node{}
	}
	d.wakeSubscribers()
	if d.link == cutOff {
		d.link = online
	}
}
