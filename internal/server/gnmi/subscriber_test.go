package gnmi_test

import (
	"context"
	"io"
	"maps"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
)

// subscriber is a client's open Subscribe call.
type subscriber struct {
	client
	stream gnmi.GNMI_SubscribeClient
	cancel context.CancelFunc
	// holds is what all notifications so far add up to, and latest the last of them.
	holds  values
	latest *gnmi.Notification
}

func sub(p string, options ...string) string {
	text := "subscription{" + ask(p)
	for _, option := range options {
		text += option + " "
	}
	return text + "} "
}

// subscribe sends a subscription list, and extensions beside it.
func (c client) subscribe(list string, extensions ...string) *subscriber {
	s := c.open()
	req := parse(c.t, &gnmi.SubscribeRequest{}, append(extensions, "subscribe{"+list+"}")...)
	req.GetSubscribe().Prefix = c.addressed(req.GetSubscribe().Prefix)
	require.NoError(c.t, s.stream.Send(req))
	return s
}

func (c client) open() *subscriber {
	ctx, cancel := context.WithCancel(c.ctx)
	c.t.Cleanup(cancel)
	stream, err := c.gnmi().Subscribe(ctx)
	require.NoError(c.t, err)
	return &subscriber{client: c, stream: stream, cancel: cancel, holds: values{}}
}

func (s *subscriber) send(request string) {
	require.NoError(s.t, s.stream.Send(parse(s.t, &gnmi.SubscribeRequest{}, request)))
}

// receive returns the next notification's content, or nil for a sync_response.
func (s *subscriber) receive() values {
	s.t.Helper()
	resp, err := s.stream.Recv()
	require.NoError(s.t, err, "the subscriber holds %v", s.holds)
	if resp.GetSyncResponse() {
		return nil
	}
	s.latest = resp.GetUpdate()
	got := s.flatten(s.latest)
	maps.Copy(s.holds, got)
	maps.DeleteFunc(s.holds, func(_, value string) bool { return value == gone })
	return got
}

// initial returns all up to the sync_response.
func (s *subscriber) initial() values {
	s.t.Helper()
	all := values{}
	for got := s.receive(); got != nil; got = s.receive() {
		maps.Copy(all, got)
	}
	return all
}

func (s *subscriber) expect(want values) {
	s.t.Helper()
	require.Equal(s.t, want, s.receive())
}

// reach receives until the subscriber holds exactly these values, and returns how many notifications that took.
func (s *subscriber) reach(want values) (count int) {
	s.t.Helper()
	for ; !maps.Equal(s.holds, want); count++ {
		require.NotNil(s.t, s.receive(), "a second sync_response")
	}
	return count
}

func (s *subscriber) expectEnd() {
	s.t.Helper()
	require.ErrorIs(s.t, s.next(), io.EOF)
}

func (s *subscriber) next() error {
	_, err := s.stream.Recv()
	return err
}

// failure passes over responses until the call ends.
func (s *subscriber) failure() (err error) {
	for err == nil {
		err = s.next()
	}
	return err
}
