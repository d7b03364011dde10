package simulator

import (
	"bufio"
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// netconf is what a device that speaks NETCONF has beside its data. The device's mutex guards it.
type netconf struct {
	hostKey  ssh.Signer
	sessions map[uint64]*session
	lastID   uint64
	// locks holds the holder of each datastore's lock.
	locks map[string]uint64
	// candidate holds the edits that have not been committed.
	candidate []*element
	startup   map[string]string
	denied    bool // the latest attempt to lock, under BrieflyLocked
}

type session struct {
	id         uint64
	user, host string
	since      time.Time
	end        func()
}

// console holds the lock that Lock takes. It is no NETCONF session.
const console = 0

// module is a YANG file, of which a device reads only the heading.
type module struct{ name, namespace, revision, text string }

func heading(keyword, text string) string {
	return append(regexp.MustCompile(`(?m)(?:^|[{;])\s*`+keyword+`\s+["']?([^\s"';{]+)`).FindStringSubmatch(text), "", "")[1]
}

func modulesOf(texts []string) (all []module) {
	for _, text := range texts {
		all = append(all, module{heading("(?:sub)?module", text), heading("namespace", text), heading("revision", text), text})
	}
	return all
}

func newNETCONF(o Options) (*netconf, error) {
	n := &netconf{hostKey: o.HostKey, sessions: map[uint64]*session{}, locks: map[string]uint64{}}
	if n.hostKey != nil {
		return n, nil
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err == nil {
		n.hostKey, err = ssh.NewSignerFromKey(key)
	}
	return n, err
}

// HostKey returns the key of a device that speaks NETCONF.
func (d *Device) HostKey() ssh.PublicKey { return d.netconf.hostKey.PublicKey() }

// Lock has somebody at the console hold a NETCONF device's lock, until Unlock or ClearFaults.
func (d *Device) Lock() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.netconf == nil {
		return errors.New("only a device that speaks NETCONF has a lock")
	}
	if len(d.netconf.locks)+len(d.netconf.candidate) > 0 {
		return errors.New("the device is locked already, or its candidate has been modified")
	}
	d.netconf.locks["running"], d.netconf.locks["candidate"] = console, console
	return nil
}

// Unlock ends Lock.
func (d *Device) Unlock() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.release(console)
}

// Locked reports whether anybody holds a lock.
func (d *Device) Locked() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.netconf != nil && len(d.netconf.locks) > 0
}

// Modified reports whether the candidate has uncommitted edits.
func (d *Device) Modified() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.netconf != nil && len(d.netconf.candidate) > 0
}

// Startup returns Leaves as they were when they were last saved.
func (d *Device) Startup() map[string]string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.netconf.startup
}

// release frees all that a session holds.
func (d *Device) release(id uint64) {
	for store, holder := range d.netconf.locks {
		if holder == id {
			d.unlock(store)
		}
	}
}

func (d *Device) unlock(store string) {
	if delete(d.netconf.locks, store); store == "candidate" && !d.options.Behaviour.has(KeepsCandidate) {
		d.netconf.candidate = nil
	}
}

func (d *Device) serveSSH(c *connection) {
	d.mu.Lock()
	o := d.options
	d.mu.Unlock()
	config := &ssh.ServerConfig{NoClientAuth: o.Username+o.Password == ""}
	config.PasswordCallback = func(who ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
		if who.User() != o.Username || string(password) != o.Password {
			return nil, errors.New("wrong username or password")
		}
		return nil, nil
	}
	config.AddHostKey(d.netconf.hostKey)
	conn, channels, requests, err := ssh.NewServerConn(c, config)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(requests)
	for offer := range channels {
		if channel, requests, err := offer.Accept(); err == nil {
			go d.serveChannel(conn.User(), c.Conn, channel, requests)
		}
	}
}

func (d *Device) serveChannel(user string, socket net.Conn, channel ssh.Channel, requests <-chan *ssh.Request) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for r := range requests { // They end with the channel.
		wanted := r.Type == "subsystem" && bytes.HasSuffix(r.Payload, []byte("\x07netconf"))
		if r.Reply(wanted, nil) == nil && wanted {
			host, _, _ := net.SplitHostPort(socket.RemoteAddr().String())
			go d.converse(ctx, channel, &session{user: user, host: host, since: time.Now(), end: func() { cancel(); _ = socket.Close() }})
		}
	}
}

func (d *Device) converse(ctx context.Context, channel ssh.Channel, s *session) {
	d.mu.Lock()
	d.netconf.lastID++
	s.id, d.netconf.sessions[d.netconf.lastID] = d.netconf.lastID, s
	d.mu.Unlock()
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.endSession(s)
	}()
	w := wire{in: bufio.NewReader(channel), out: channel}
	if w.send(d.hello(s)) != nil {
		return
	}
	hello, err := w.receive()
	b := d.options.Behaviour
	if w.chunked = strings.Contains(hello, base+"1.1") && !b.has(OnlyBase10); err != nil || !w.chunked && b.has(OnlyBase11) {
		return
	}
	for {
		request, err := w.receive()
		if err != nil {
			return
		}
		if reply, last := d.answer(ctx, s, request); reply == "" || w.send(reply) != nil || last {
			return
		}
	}
}

func (d *Device) endSession(s *session) {
	s.end()
	d.release(s.id)
	delete(d.netconf.sessions, s.id)
}

const base = "urn:ietf:params:netconf:base:"

func (d *Device) hello(s *session) string {
	const optional = "urn:ietf:params:netconf:capability:"
	b, offered := d.options.Behaviour, []string{optional + "rollback-on-error:1.0"}
	for uri, has := range map[string]bool{
		base + "1.0": !b.has(OnlyBase11), base + "1.1": !b.has(OnlyBase10),
		optional + "candidate:1.0": !b.has(NoCandidate), optional + "confirmed-commit:1.1": !b.has(NoCandidate),
		optional + "writable-running:1.0": b.has(NoCandidate), optional + "validate:1.1": !b.has(NoValidate), optional + "startup:1.0": b.has(SeparateStartup),
	} {
		if has {
			offered = append(offered, uri)
		}
	}
	for _, m := range d.modules {
		if m.namespace != "" {
			offered = append(offered, m.namespace+"?module="+m.name+"&revision="+m.revision)
		}
	}
	var list string
	for _, uri := range slices.Sorted(slices.Values(offered)) {
		list += tag("capability", escape(uri))
	}
	return fmt.Sprintf(`<?xml version="1.0" encoding="UTF-8"?><hello xmlns=%q>%s%s</hello>`, netconfSpace, tag("capabilities", list), tag("session-id", fmt.Sprint(s.id)))
}

// wire frames messages in the two ways of RFC 6242.
type wire struct {
	in      *bufio.Reader
	out     io.Writer
	chunked bool
}

func (w wire) send(message string) error {
	if !w.chunked {
		_, err := io.WriteString(w.out, message+"]]>]]>\n")
		return err
	}
	var framed []byte
	for chunk := range slices.Chunk([]byte(message), 16_381) { // A chunk may end inside a character.
		framed = fmt.Appendf(framed, "\n#%d\n%s", len(chunk), chunk)
	}
	_, err := w.out.Write(append(framed, "\n##\n"...))
	return err
}

func (w wire) receive() (string, error) {
	var message bytes.Buffer
	for !w.chunked {
		part, err := w.in.ReadString('>')
		if message.WriteString(part); err != nil || bytes.HasSuffix(message.Bytes(), []byte("]]>]]>")) {
			return strings.TrimSuffix(message.String(), "]]>]]>"), err
		}
	}
	for {
		var size int64
		if _, err := w.in.ReadString('#'); err != nil {
			return "", err
		}
		header, err := w.in.ReadString('\n')
		if err != nil || header == "#\n" {
			return message.String(), err
		}
		if _, err = fmt.Sscanf(header, "%d\n", &size); err == nil {
			_, err = io.CopyN(&message, w.in, size)
		}
		if err != nil {
			return "", err
		}
	}
}
