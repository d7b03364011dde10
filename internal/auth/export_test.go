package auth

import "time"

// AgeKeys makes the issuer's keys as old as they would be after d.
func (g *Guard) AgeKeys(d time.Duration) {
	keys := g.policy.Load().tokens.keys
	aged := *keys.known.Load()
	aged.fetched = aged.fetched.Add(-d)
	keys.known.Store(&aged)
}
