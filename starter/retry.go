package starter

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// retryPause is the time between two attempts to reach a server.
const retryPause = 100 * time.Millisecond

// retry carries one call across outages.
type retry struct {
	*Client
	outage func(error)
	// away is when the server went missing.
	away time.Time
	// admitted is set once the server has spoken in the present attempt.
	admitted bool
	// underWay is set once the server has accepted the call. Before that, its own Unavailable is a refusal.
	underWay bool
}

// heard records a message from the server.
func (r *retry) heard() { r.underWay, r.admitted, r.away = true, true, time.Time{} }

// persist repeats attempt until it ends with anything but an outage, or the client's patience does.
func (r *retry) persist(ctx context.Context, attempt func(context.Context) error) error {
	var lost error
	for {
		r.admitted = false
		err := attempt(ctx)
		switch {
		case !r.passes(err):
			return err
		case errors.Is(err, ErrLost) || !errors.Is(lost, ErrLost):
			lost = err // Once an attempt may have arrived, the error must not say that none was sent.
		}
		if r.away.IsZero() {
			if r.away = time.Now(); r.outage != nil && r.patience > 0 && status.Code(err) == codes.Unavailable {
				r.outage(err)
			}
		}
		if time.Since(r.away) > r.patience {
			return lost
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return ended(ctx)
		}
	}
}

// passes reports whether another attempt may cure err.
func (r *retry) passes(err error) bool {
	switch code := status.Code(err); {
	case errors.Is(err, ErrNoServer):
		return r.reached.Load()
	case code == codes.Unauthenticated:
		return r.admitted // The token has expired meanwhile, and the next attempt asks for a new one.
	default:
		return errors.Is(err, ErrLost) || r.underWay && code == codes.Unavailable
	}
}
