// Package simulator is a network device that speaks gNMI or NETCONF, bends the specification as real ones do, and
// fails on demand. It needs no YANG model. It imports no other package of Lockstep and shares no logic
// with them, so that it cannot hide their mistakes by making the same ones.
package simulator

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
)

// Options describe a device. The zero value is an empty, conforming, plaintext device on a free loopback port.
// Paths are written like /interfaces/interface[name=eth0]/config/mtu, and values are JSON.
type Options struct {
	Listen    string
	Behaviour Behaviour
	TLS       *tls.Config // its ClientAuth makes it mutual
	Username  string      // with Password, demanded on every call when either is set
	Password  string
	NoJournal bool
	SetTime   time.Duration // how long a gNMI Set with operations takes
	// Operational gives each port an oper-status, and each BGP neighbour a session-state.
	Operational bool

	NETCONF bool       // over SSH, instead of gNMI
	HostKey ssh.Signer // nil: a new one
	Modules []string   // the texts of the YANG modules that it announces, hands out over NETCONF, and does not follow

	MaxOperations int               // in one Set; 0: no limit
	Origins       map[string]string // the origin that a top-level node demands, by its name

	Config []byte            // the initial configuration as one JSON document
	Leaves map[string]string // more of it, by path

	// What a schema would say. Paths have no keys here.
	Keys       map[string][]string // a list's keys, by its name or path; otherwise learned from paths, or guessed
	Defaults   map[string]string   // reported for an absent leaf whose parent exists
	References map[string]string   // each value of the one leaf must be a value of the other; checking reads all of them
}

// Device is one running simulated device. It is safe for concurrent use.
type Device struct {
	options  Options
	defaults map[string]map[string]string // by the parent's path, then by name
	modules  []module
	listener net.Listener
	server   *grpc.Server // for gNMI
	netconf  *netconf

	mu sync.Mutex
	data
	link        link
	connections map[*connection]bool
	masters     map[string][]uint64 // by role: the highest election ID, high half first
	pending     *pendingCommit
	faults      []Fault
	hanging     int
	cleared     chan struct{} // closed by ClearFaults
	changed     chan struct{} // see nextChange
	journal     []Record
}

// Start runs a device until Close.
func Start(o Options) (*Device, error) {
	d := &Device{
		options:     o,
		modules:     modulesOf(o.Modules),
		defaults:    map[string]map[string]string{},
		data:        data{root: &node{}, keys: map[string][]string{}, references: o.References, origins: o.Origins},
		connections: map[*connection]bool{},
		masters:     map[string][]uint64{},
		cleared:     make(chan struct{}),
	}
	d.namespaces, d.prefixes, d.leafLists = map[string]string{}, map[string]string{}, map[string]bool{}
	if err := d.learnSchema(); err != nil {
		return nil, err
	}
	if err := d.loadInitial(); err != nil {
		return nil, fmt.Errorf("initial configuration: %w", err)
	}
	if o.Behaviour.has(FewOperations) {
		d.options.MaxOperations = cmp.Or(o.MaxOperations, 20)
	}
	var err error
	if o.Behaviour.has(RSAOnlyTLS) {
		if d.options.TLS, err = rsaOnly(o.TLS); err != nil {
			return nil, err
		}
	}
	if o.NETCONF {
		if d.netconf, err = newNETCONF(o); err != nil {
			return nil, err
		}
	}
	if d.listener, err = net.Listen("tcp", cmp.Or(o.Listen, "127.0.0.1:0")); err != nil {
		return nil, err
	}
	d.serve()
	return d, nil
}

func (d *Device) learnSchema() error {
	for list, names := range d.options.Keys {
		d.keys[list] = slices.Sorted(slices.Values(names))
	}
	for path, text := range d.options.Defaults {
		r, err := parseRoute(path)
		if _, bad := parseValue([]byte(text)); err != nil || bad != nil || len(r) < 2 {
			return fmt.Errorf("the default %s of %s needs JSON and the path of a leaf in a container", text, path)
		}
		parent := r[:len(r)-1].String()
		if d.defaults[parent] == nil {
			d.defaults[parent] = map[string]string{}
		}
		d.defaults[parent][r[len(r)-1].name] = text
	}
	for from, to := range d.references {
		for _, path := range []string{from, to} {
			if _, err := parseRoute(path); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *Device) loadInitial() error {
	e := &edit{data: &d.data, quirks: d.options.Behaviour & LowersIPv6}
	if len(d.options.Config) > 0 {
		if err := e.alter("/", string(d.options.Config)); err != nil {
			return err
		}
	}
	for _, path := range slices.Sorted(maps.Keys(d.options.Leaves)) {
		if err := e.alter(path, d.options.Leaves[path]); err != nil {
			return err
		}
	}
	d.options.Config, d.options.Leaves = nil, nil
	return nil
}

// Address returns the host and port that the device listens on.
func (d *Device) Address() string { return d.listener.Addr().String() }

// Close stops the device and frees its port. Its leaves and journal can still be read.
func (d *Device) Close() {
	_ = d.listener.Close()
	d.mu.Lock()
	d.link = offline
	d.disarm()
	d.dropConnections()
	d.mu.Unlock()
	if d.server != nil {
		d.server.Stop()
	}
}

// Leaves returns the configuration, by path, with the key leaves of list entries and without defaults.
// Names have no module and keys are sorted. A value is spelled as it arrived: a 64-bit integer may be
// a number or a string, and a key that only ever came in a path is a string.
func (d *Device) Leaves() map[string]string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.leaves()
}

func (d *Device) leaves() map[string]string {
	leaves := map[string]string{}
	d.root.eachConfigLeaf("", func(path, text string) { leaves[path] = text })
	return leaves
}

// Leaf returns one value of Leaves, or "", without reading the others.
func (d *Device) Leaf(path string) string {
	for _, n := range d.lookUp(path) {
		return n.text
	}
	return ""
}

// Order returns the predicates of a list's entries, such as [name=a], in the device's order.
func (d *Device) Order(list string) []string {
	var order []string
	for _, n := range d.lookUp(list + "/*") {
		order = append(order, n.parent.slot())
	}
	return slices.Compact(order)
}

// lookUp finds nothing at a malformed path. What it finds is read only in the fields that never change.
func (d *Device) lookUp(path string) []*node {
	r, err := parseRoute(path)
	if err != nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.root.find(r, ownChildren)
}

// Alter replaces what is at a path, as someone at the console would; the value "" deletes it. No fault,
// arbitration or validation applies. A path through a container named "state" sets operational state.
func (d *Device) Alter(path, value string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.newEdit(d.options.Behaviour & LowersIPv6)
	if err := e.alter(path, value); err != nil {
		e.undo()
		return err
	}
	d.record(Record{Event: Altered, Applied: true, Changes: e.changes()})
	d.wakeSubscribers()
	return nil
}

func (e *edit) alter(path, text string) error {
	r, err := parseRoute(path)
	if err != nil {
		return err
	}
	var v value
	if text == "" {
		err = e.delete(r)
	} else if v, err = parseValue([]byte(text)); err == nil {
		err = e.set(r, v, true)
	}
	if err != nil {
		return fmt.Errorf("%s: %s", path, status.Convert(err).Message())
	}
	return nil
}

// RestartEmpty drops every connection, and forgets the configuration, the master and a pending commit.
// Faults stay, and so does Offline.
func (d *Device) RestartEmpty() {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.newEdit(Conforming)
	e.note(d.root, nil)
	d.root = &node{}
	d.record(Record{Event: Restarted, Applied: true, Changes: e.changes()})
	clear(d.masters)
	if d.netconf != nil {
		for _, s := range d.netconf.sessions {
			d.endSession(s)
		}
		d.netconf.candidate = nil
	}
	d.disarm()
	d.dropConnections()
	if d.link == cutOff {
		d.link = online
	}
}

func (d *Device) newEdit(quirks Behaviour) *edit {
	e := &edit{data: &d.data, quirks: quirks}
	if !d.options.NoJournal || len(d.faults) > 0 {
		e.touched = map[string]Change{}
	}
	return e
}
