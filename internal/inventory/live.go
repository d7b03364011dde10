package inventory

import "sync/atomic"

// Live holds the inventory in force, which a reload replaces. It is safe for concurrent use.
type Live struct {
	version atomic.Pointer[version]
}

type version struct {
	inventory *Inventory
	replaced  chan struct{}
}

// NewLive returns a holder of inv.
func NewLive(inv *Inventory) *Live {
	l := new(Live)
	l.Replace(inv)
	return l
}

// Current returns the inventory in force.
func (l *Live) Current() *Inventory { return l.version.Load().inventory }

// Changed returns a channel that the next Replace closes. To miss no change, call it before Current.
func (l *Live) Changed() <-chan struct{} { return l.version.Load().replaced }

// Replace puts inv in force.
func (l *Live) Replace(inv *Inventory) {
	if old := l.version.Swap(&version{inventory: inv, replaced: make(chan struct{})}); old != nil {
		close(old.replaced)
	}
}
