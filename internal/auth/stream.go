package auth

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/internal/failure"
)

func (g *Guard) stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	a, err := g.admit(stream.Context(), info.FullMethod)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(With(stream.Context(), a.Caller))
	defer cancel(nil)
	if !info.IsClientStream && !info.IsServerStream {
		return next(server, &singleCall{ServerStream: stream, ctx: ctx, recheck: func() error {
			_, err := g.readmit(ctx, a)
			return err
		}})
	}
	go func() { cancel(g.watch(ctx, a)) }()
	guarded := &guardedStream{ServerStream: stream, ctx: ctx}
	err = next(server, guarded)
	return cmp.Or(guarded.revoked(), err)
}

// readmit fails unless the caller is still who was admitted, with the same rights.
func (g *Guard) readmit(ctx context.Context, was admission) (admission, error) {
	if was.expired() {
		return was, errExpired()
	}
	select {
	case <-was.policy.replaced:
	case <-was.reloaded:
	default:
		return was, nil
	}
	now, err := g.admit(ctx, was.method)
	if err == nil && (!now.equal(was.Caller) || relabelled(now.role, was.labels, now.labels)) {
		err = failure.Unauthenticated.Errorf("the rights of %s have changed; call again", now.Name)
	}
	return now, err
}

// watch returns an error once a stream's caller is no longer who was admitted, and nil when the stream ends.
func (g *Guard) watch(ctx context.Context, a admission) (err error) {
	var expired <-chan time.Time
	if !a.expires.IsZero() {
		expired = time.After(time.Until(a.expires))
	}
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case <-expired:
			return errExpired()
		case <-a.policy.replaced:
		case <-a.reloaded:
		}
		a, err = g.readmit(ctx, a)
	}
	return err
}

// singleCall has one request and one answer. Its caller needs the rights when the request arrives, and then gets
// the answer whatever follows: a reload that takes its own caller's rights away has still succeeded.
type singleCall struct {
	grpc.ServerStream
	ctx     context.Context
	recheck func() error
}

func (s *singleCall) Context() context.Context { return s.ctx }

func (s *singleCall) RecvMsg(message any) error {
	if err := s.ServerStream.RecvMsg(message); err != nil {
		return err
	}
	return s.recheck()
}

// guardedStream passes no message once its caller's rights are gone, even if the handler ignores its context.
type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s *guardedStream) Context() context.Context { return s.ctx }

func (s *guardedStream) revoked() error {
	cause := context.Cause(s.ctx)
	if _, ours := failure.KindOf(cause); ours {
		return cause
	}
	return nil
}

func (s *guardedStream) SendMsg(message any) error {
	if err := s.revoked(); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(message)
}

func (s *guardedStream) RecvMsg(message any) error {
	err := s.ServerStream.RecvMsg(message)
	return cmp.Or(s.revoked(), err)
}
