package metrics

import (
	"context"

	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/intents"
)

// Survey returns a loop that counts the intents after each scrape, for the next one. Whether an intent is overridden
// shows only in its targets' configurations, which no scrape may wait for.
func (m *Metrics) Survey(c *service.Core) func(context.Context) {
	return func(ctx context.Context) {
		for survey := intents.New(c).Survey(); ; {
			select {
			case <-m.scraped:
			case <-ctx.Done():
				return
			}
			if tally, err := survey.Tally(ctx); err == nil { // The scrape reports the store's trouble.
				m.tally.Store(&tally)
			}
		}
	}
}

// latestTally asks for a new one, and does not wait for it.
func (m *Metrics) latestTally() *intents.Tally {
	latest := m.tally.Load()
	select {
	case m.scraped <- struct{}{}:
	default:
	}
	return latest
}
