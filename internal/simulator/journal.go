package simulator

import (
	"slices"
	"time"

	"google.golang.org/grpc/codes"
)

// Event is the cause of a Record.
type Event uint8

// The events.
const (
	SetReceived Event = iota
	RolledBack        // an unconfirmed commit expired or was cancelled
	Restarted         // RestartEmpty
	Altered           // Alter
)

// Record is one line of a device's journal. Replaying the Changes of the Applied records
// over the initial configuration gives Leaves.
type Record struct {
	Event      Event
	Time       time.Time
	ElectionID uint64     // its low 64 bits; 0 if the Set had none; over NETCONF, the ID of the session
	CommitID   string     // of the commit-confirmed extension
	Operations int        // 0 for a Set that only carries extensions
	Changes    []Change   // sorted by path; if a fault kept the Set from applying, what it would have changed
	Applied    bool       // the Changes took effect, whatever the answer
	Code       codes.Code // the answer
}

// Change is one leaf's value before and after, as JSON. An absent leaf's value is "".
type Change struct {
	Path, Old, New string
}

// Journal returns every record so far, in the order in which they took effect.
func (d *Device) Journal() []Record {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.journal)
}

func (d *Device) record(r Record) {
	if !d.options.NoJournal {
		r.Time = time.Now()
		d.journal = append(d.journal, r)
	}
}
