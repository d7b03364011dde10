package rollout

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
)

const maxRedirects = 5

func (s *Service) allowed(address string) error {
	if !s.core.Inventory.Current().Rollouts.Allows(address) {
		return failure.Precondition.Errorf("the server may not ask %.200s; its configuration needs a prefix of that under rollouts: allow_http", address)
	}
	return nil
}

// ask runs an http check. It uses no proxy, and follows a redirect only to a URL that is allowed too.
// The finding has the status code, and nothing else of the answer.
func (s *Service) ask(ctx context.Context, address string) rollout.Finding {
	unknown := func(err error) rollout.Finding {
		return rollout.Finding{Verdict: change.CheckUnknown, Reason: err.Error()}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err := errors.Join(err, s.allowed(address)); err != nil {
		return unknown(err)
	}
	client := http.Client{
		Transport: &http.Transport{DisableKeepAlives: true}, Timeout: readPatience,
		CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
			if len(earlier) > maxRedirects || s.allowed(next.URL.String()) != nil {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}
	answer, err := client.Do(request)
	if err != nil {
		return unknown(err)
	}
	defer answer.Body.Close()
	found := rollout.Finding{Verdict: change.CheckFailed, After: leaf.Value(strconv.Itoa(answer.StatusCode))}
	if answer.StatusCode/100 == 2 {
		found.Verdict = change.CheckPassed
	}
	return found
}
