package auth

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/sync/singleflight"

	"github.com/lockstep-config/lockstep/internal/failure"
)

const (
	issuerTimeout = 10 * time.Second
	issuerPause   = time.Second // between attempts to reach an issuer that is away
	// keysFresh is how long a key stays trusted after the issuer has withdrawn it.
	keysFresh = time.Minute
	// keysTrusted takes its place while the issuer does not answer.
	keysTrusted = 15 * time.Minute
	// refreshPatience is how long a token waits for fresh keys when the old ones will do.
	refreshPatience = 2 * time.Second
	maxKeySet       = 1 << 20
)

// keyring holds an issuer's signing keys. It first contacts the issuer when a token arrives,
// so that Lockstep starts, and passwords work, while the issuer is away.
type keyring struct {
	issuer   string
	client   *http.Client
	log      *slog.Logger
	fetching singleflight.Group
	known    atomic.Pointer[published]
}

// published is what the issuer last said.
type published struct {
	keys    oidc.StaticKeySet
	fetched time.Time
	// failed is when the latest attempt ended, if it failed.
	failed time.Time
}

func newKeyring(issuer string, transport http.RoundTripper, log *slog.Logger) *keyring {
	k := &keyring{issuer: issuer, client: &http.Client{Transport: transport, Timeout: issuerTimeout}, log: log}
	k.known.Store(new(published))
	return k
}

// verify returns a token's payload if the issuer signed it. If only the issuer could tell, and does not, that is failure.Unavailable.
func (k *keyring) verify(ctx context.Context, token string) ([]byte, error) {
	known := k.known.Load()
	if age := time.Since(known.fetched); age > keysFresh && age < keysTrusted {
		patience := refreshPatience
		if !known.failed.IsZero() {
			patience = 0
		}
		waiting, cancel := context.WithTimeout(ctx, patience)
		k.refresh(waiting)
		cancel()
		known = k.known.Load()
	}
	if time.Since(known.fetched) < keysTrusted {
		if payload, err := known.keys.VerifySignature(ctx, token); err == nil {
			return payload, nil
		}
	}
	// The token may be signed with a key that is new.
	if !k.refresh(ctx) {
		return nil, failure.Unavailable.Errorf("cannot check the token: its issuer does not answer; the server's log says why")
	}
	return k.known.Load().keys.VerifySignature(ctx, token)
}

// refresh reports whether the issuer gave its keys before ctx ended. Callers share one attempt, which outlasts them.
func (k *keyring) refresh(ctx context.Context) bool {
	if time.Since(k.known.Load().failed) < issuerPause {
		return false
	}
	select {
	case <-ctx.Done():
		return false
	case result := <-k.fetching.DoChan("", func() (any, error) { return nil, k.update(context.WithoutCancel(ctx)) }):
		return result.Err == nil
	}
}

func (k *keyring) update(ctx context.Context) error {
	keys, err := k.fetch(ctx)
	next := published{keys: keys, fetched: time.Now()}
	if err != nil {
		k.log.Warn("cannot reach the OIDC issuer", "issuer", k.issuer, "error", err)
		next = *k.known.Load()
		next.failed = time.Now()
	}
	k.known.Store(&next)
	return err
}

func (k *keyring) fetch(ctx context.Context) (keys oidc.StaticKeySet, err error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, k.client), k.issuer)
	if err != nil {
		return keys, err
	}
	var discovered struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&discovered); err != nil {
		return keys, err
	}
	response, err := k.client.Get(discovered.Keys)
	if err != nil {
		return keys, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return keys, fmt.Errorf("%s answers %s", discovered.Keys, response.Status)
	}
	var set jose.JSONWebKeySet
	if err := json.NewDecoder(io.LimitReader(response.Body, maxKeySet)).Decode(&set); err != nil {
		return keys, fmt.Errorf("%s: %w", discovered.Keys, err)
	}
	for _, key := range set.Keys {
		if key.IsPublic() && key.Use != "enc" {
			keys.PublicKeys = append(keys.PublicKeys, key.Key)
		}
	}
	return keys, nil
}
