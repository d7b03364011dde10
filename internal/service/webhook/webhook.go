// Package webhook posts the notices that the store holds. They wait there, so nothing else ever waits for a receiver.
package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/notice"
	"github.com/lockstep-config/lockstep/internal/store"
)

// SignatureHeader holds "sha256=" and the HMAC-SHA256 of the body, in hexadecimal.
const SignatureHeader = "Lockstep-Signature"

const (
	// patience is how long a receiver has to answer. A node that dies meanwhile keeps the notice for a little longer.
	patience = 10 * time.Second
	lease    = patience + 5*time.Second
	// longestPause is the most time between two attempts, and longestWait how long a notice is kept.
	longestPause = time.Minute
	longestWait  = 30 * 24 * time.Hour
)

// Service is safe for concurrent use.
type Service struct {
	store     *store.Store
	inventory *inventory.Live
	log       *slog.Logger
	client    *http.Client
}

// New returns the service, and has the store keep notices for the webhooks in force from now on.
func New(st *store.Store, inv *inventory.Live, log *slog.Logger) *Service {
	st.SetAudience(func(e notice.Event) (keys []string) {
		for _, hook := range inv.Current().Webhooks {
			if hook.Wants(e) {
				keys = append(keys, hook.Key())
			}
		}
		return keys
	})
	// It uses no proxy and follows no redirect, so that it reaches no host but the one that was named.
	return &Service{store: st, inventory: inv, log: log, client: &http.Client{
		Transport: &http.Transport{IdleConnTimeout: time.Minute}, Timeout: patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Deliver serves each webhook by itself, until ctx ends.
func (s *Service) Deliver(ctx context.Context) {
	for ctx.Err() == nil {
		changed := s.inventory.Changed()
		round, stop := context.WithTimeout(ctx, time.Hour)
		var running sync.WaitGroup
		for n, hook := range s.inventory.Current().Webhooks {
			running.Go(func() { s.serve(round, n, hook) })
		}
		select {
		case <-changed:
		case <-round.Done():
		}
		stop()
		running.Wait()
		if dropped, err := s.store.DropNotices(ctx, longestWait); err == nil && dropped > 0 {
			s.log.Warn("gave up notices that no webhook took in 30 days", "count", dropped)
		}
	}
}

func backoff(failures int) time.Duration { return min(time.Second<<min(failures, 10), longestPause) }

// serve leaves the store's errors unreported: the lease reports them, and the notice stays.
func (s *Service) serve(ctx context.Context, n int, hook config.Webhook) {
	news := s.store.Watch(store.OnNotices)
	defer news.Close()
	for failures := 0; ctx.Err() == nil; {
		d, err := s.store.TakeNotice(ctx, hook.Key(), lease)
		if err != nil || d.ID == "" {
			select {
			case <-news.C:
			case <-time.After(time.Second):
			case <-ctx.Done():
			}
			continue
		}
		if err = s.post(ctx, hook, d.Body); err == nil {
			failures, _ = 0, s.store.Delivered(ctx, hook.Key(), d)
			continue
		}
		if failures == 0 && ctx.Err() == nil {
			s.log.Warn("a webhook does not take its notices; they are kept, and tried again", "webhook", n+1, "cause", err)
		}
		_ = s.store.Undelivered(ctx, hook.Key(), d, backoff(d.Attempts))
		pause.For(ctx, backoff(failures))
		failures++
	}
}

// post returns no error that quotes the URL.
func (s *Service) post(ctx context.Context, hook config.Webhook, body string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, hook.URL, strings.NewReader(body))
	if err != nil {
		return errors.New("its URL is malformed")
	}
	mac := hmac.New(sha256.New, []byte(hook.Secret))
	_, _ = mac.Write([]byte(body)) // Writing to a hash cannot fail.
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set(SignatureHeader, "sha256="+hex.EncodeToString(mac.Sum(nil)))
	answer, err := s.client.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err
	} else if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d", answer.StatusCode)
	}
	return nil
}
