// Package rpc is a NETCONF session over SSH (RFC 6241 and 6242): its hello, its framing, and one call after another.
package rpc

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// Session never reconnects. It is safe for concurrent use.
type Session struct {
	Hello
	HostKey HostKey

	in      *bufio.Reader
	out     io.Writer
	timeout time.Duration
	limit   int64
	chunked bool

	// turn is full while a call is with the device. It guards calls and sent.
	turn        chan struct{}
	calls, sent int
	awaited     chan *call
	alive       context.Context // its cause says why the session has ended
	end         context.CancelCauseFunc
}

// Dial logs in to a device and exchanges hellos. An error says why the device is unreachable, and holds no credential.
func Dial(ctx context.Context, e profile.Endpoint) (*Session, error) {
	// Yuma's netconfd never answers a first chunk that it reads together with the hello, and nothing tells when it has
	// read that. So it is asked for nothing at all, and a session that stays silent is replaced by a more patient one.
	for wait := time.Duration(0); ; wait += 250 * time.Millisecond {
		s, err := dial(ctx, e)
		if err != nil || !s.chunked || !s.isYuma() {
			return s, err
		}
		if pause.For(ctx, wait); wait >= 500*time.Millisecond || s.answers(ctx) {
			return s, nil
		}
		s.Close()
	}
}

func (s *Session) answers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	err := s.Do(ctx, "get-config", `<get-config><source><running/></source><filter type="subtree"/></get-config>`)
	_, refused := errors.AsType[*Error](err)
	return err == nil || refused
}

func dial(ctx context.Context, e profile.Endpoint) (*Session, error) {
	s := &Session{
		timeout: cmp.Or(e.Timeout, profile.DefaultTimeout), limit: int64(cmp.Or(e.Profile.MaxReplyMiB, profile.DefaultMaxReplyMiB)) << 20,
		turn: make(chan struct{}, 1), awaited: make(chan *call, 1),
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	client, key, err := login(ctx, e)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", e.Address, err)
	}
	s.HostKey = key
	s.alive, s.end = context.WithCancelCause(context.Background())
	context.AfterFunc(s.alive, func() { _ = client.Close() })
	stop := context.AfterFunc(ctx, s.Close)
	if err = s.open(client); err == nil {
		err = s.greet()
	}
	if !stop() {
		err = fmt.Errorf("timeout: logged in, but no NETCONF hello within %s", s.timeout)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("%s: %w", e.Address, err)
	}
	go func() { s.end(s.receive()) }()
	return s, nil
}

func (s *Session) open(client *ssh.Client) error {
	channel, requests, err := client.OpenChannel("session", nil)
	if err != nil {
		return fmt.Errorf("logged in, but the device opens no session: %w", err)
	}
	go ssh.DiscardRequests(requests)
	go func() { _, _ = io.Copy(io.Discard, channel.Stderr()) }() // Left unread, it would stall the channel.
	if ok, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"})); err != nil || !ok {
		return errors.New("logged in, but the SSH server there does not offer NETCONF; is it enabled on that port?")
	}
	s.in, s.out = bufio.NewReader(channel), channel
	return nil
}

// Done is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.alive.Done() }

// Close ends the session, which frees its locks. It may be called more than once.
func (s *Session) Close() { s.end(errors.New("it was closed")) }

func (s *Session) send(message string, chunked bool) error {
	if !chunked {
		message = padded(message, s.sent)
	}
	n, err := s.out.Write(frame(message, chunked))
	s.sent += n
	return err
}

// call is a request that awaits its reply.
type call struct {
	id   string
	read func(*xmldata.Scanner)
	done chan error
}

// Do sends an operation that returns no data. The device's own no is an *Error.
func (s *Session) Do(ctx context.Context, name, operation string) error {
	return s.call(ctx, name, operation, nil)
}

// Fetch sends an operation, and returns what read makes of the element <data> of its reply, as that arrives.
func Fetch[T any](ctx context.Context, s *Session, name, operation string, read func(*xmldata.Scanner) T) (T, error) {
	var result, none T
	if err := s.call(ctx, name, operation, func(data *xmldata.Scanner) { result = read(data) }); err != nil {
		return none, err
	}
	return result, nil
}

// call leaves the session sound if ctx ends, since a caller that only reads shares it with the master.
// A device that does not answer in time ends it.
func (s *Session) call(ctx context.Context, name, operation string, read func(*xmldata.Scanner)) error {
	c, result := &call{read: read, done: make(chan error, 1)}, make(chan error, 1)
	var err error
	select {
	case s.turn <- struct{}{}:
		go func() {
			err := s.exchange(c, operation)
			<-s.turn
			result <- err
		}()
		select {
		case err = <-result:
		case <-ctx.Done():
			err = ctx.Err()
		}
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (s *Session) exchange(c *call, operation string) error {
	defer time.AfterFunc(s.timeout, func() { s.end(fmt.Errorf("timeout: no answer within %s", s.timeout)) }).Stop()
	s.calls++
	c.id = strconv.Itoa(s.calls)
	if s.alive.Err() == nil {
		s.awaited <- c
		if err := s.send(`<rpc message-id="`+c.id+`" xmlns="`+xmldata.Base+`">`+operation+`</rpc>`, s.chunked); err != nil {
			s.end(fmt.Errorf("connection lost: %w", err))
		}
	}
	select {
	case err := <-c.done:
		return err
	case <-s.Done():
	}
	if len(c.done) > 0 { // The device answered, and then left.
		return <-c.done
	}
	return context.Cause(s.alive)
}

func (s *Session) scan() *xmldata.Scanner {
	return xmldata.NewScanner(&message{in: s.in, chunked: s.chunked, limit: s.limit})
}

// receive hands each reply to its call, until something is wrong.
func (s *Session) receive() error {
	for {
		if err := awaitMessage(s.in, s.chunked); err != nil {
			return fmt.Errorf("connection lost: %w", err)
		}
		var c *call
		var verdict error
		in := s.scan()
		for root := range in.Children() {
			if root.Local == "notification" {
				continue
			}
			if root.Local != "rpc-reply" || len(s.awaited) == 0 {
				return fmt.Errorf("the device sends <%.50s>, which nobody asked for", root.Local)
			}
			// A reply to a request that the device could not parse has no ID.
			c = <-s.awaited
			if id, has := in.Attribute("message-id"); has && id != c.id {
				return fmt.Errorf("the device answers message %.20q in place of %s", id, c.id)
			}
			verdict = readReply(in, c.read)
		}
		if in.Err() != nil {
			return fmt.Errorf("cannot read the device's reply: %w", in.Err())
		}
		if c != nil {
			c.done <- verdict
		}
	}
}
