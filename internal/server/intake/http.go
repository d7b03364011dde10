package intake

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// bodyPatience is how long the body of an HTTP request may take to arrive.
const bodyPatience = time.Minute

// ErrTooLarge is in the chain of the error for a body that is over the limit.
var ErrTooLarge = errors.New("the request is too large")

// ReadBody reads the body of an HTTP request within the limits of the caller in its context: only one who may change
// something can send a large one. Those take turns, since they are parsed before they reach the gRPC server.
// Unless it fails, call done once the body and what was made of it are no longer needed.
func (s *Server) ReadBody(w http.ResponseWriter, r *http.Request) (body []byte, done func(), err error) {
	limit := s.rooms[auth.Public].fits
	if auth.From(r.Context()).Require(auth.Write) == nil {
		limit = s.rooms[auth.Write].fits
	}
	tooLarge := failure.OverLimit.Errorf("%w: the limit is %d bytes", ErrTooLarge, limit)
	if r.ContentLength > limit {
		return nil, nil, tooLarge
	}
	read := func(most int64) error {
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now().Add(bodyPatience)) // Every real connection has deadlines.
		more, err := io.ReadAll(io.LimitReader(r.Body, most+1-int64(len(body))))
		if body = append(body, more...); err != nil {
			return failure.Invalid.Errorf("cannot read the request: %w", err)
		}
		_ = control.SetReadDeadline(time.Time{})
		if int64(len(body)) > limit {
			return tooLarge
		}
		return nil
	}
	if err := read(min(limit, smallRequest)); err != nil || len(body) <= smallRequest {
		return body, func() {}, err
	}
	size := limit
	if r.ContentLength > 0 {
		size = r.ContentLength
	}
	if err := s.bodies.Acquire(r.Context(), size); err != nil {
		return nil, nil, err
	}
	done = func() { s.bodies.Release(size) }
	if err := read(limit); err != nil {
		done()
		return nil, nil, err
	}
	return body, done, nil
}
