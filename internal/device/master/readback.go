package master

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/pause"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
)

// readBack checks that a device holds a diff that it has acknowledged.
func (s *session) readBack(ctx context.Context, conn device.Conn, diff leaf.Diff) (rules.Outcome, error) {
	if s.target.ReadBack == config.ReadBackOff || len(diff) == 0 {
		return rules.Outcome{}, nil
	}
	strict := s.target.ReadBack == config.ReadBackStrict
	missing, err := patiently(ctx, func() (leaf.Diff, error) { return device.Missing(ctx, conn, s.target.Model, diff) })
	switch {
	case err != nil && (ctx.Err() != nil || strict && !device.IsRefusal(err)):
		return rules.Outcome{}, err
	case err != nil && strict:
		return rules.Outcome{}, refusef("it acknowledged the change, which cannot be read back: %v", err)
	case err != nil:
		return rules.Outcome{Warning: fmt.Sprintf("the device acknowledged the change, which cannot be read back: %.300v", err)}, nil
	case len(missing) == 0:
		return rules.Outcome{}, nil
	case strict:
		return rules.Outcome{}, refusef("it acknowledged the change, and reads back differently: %s", s.describe(missing))
	}
	return rules.Outcome{Warning: "the device acknowledged the change, and reads back differently: " + s.describe(missing), Differing: len(missing)}, nil
}

// patiently repeats a comparison that finds a difference, since some devices take a moment to show what they have acknowledged.
func patiently(ctx context.Context, compare func() (leaf.Diff, error)) (leaf.Diff, error) {
	differences, err := compare()
	for _, wait := range []time.Duration{100 * time.Millisecond, 400 * time.Millisecond} {
		if err == nil && len(differences) > 0 {
			pause.For(ctx, wait)
			differences, err = compare()
		}
	}
	return differences, err
}

// describe names the first few edits that a device lacks; Old is what it has. It quotes no secret.
func (s *session) describe(missing leaf.Diff) string {
	const shown = 3
	var parts []string
	for _, e := range missing[:min(len(missing), shown)] {
		value := func(v leaf.Value) string {
			if v == leaf.Absent {
				return "absent"
			} else if at, err := device.Locate(s.target.Model, e.Path); err != nil || at.Node.Secret() {
				return "a secret"
			}
			return fmt.Sprintf("%.100s", v)
		}
		parts = append(parts, fmt.Sprintf("%s is %s instead of %s", e.Path, value(e.Old), value(e.New)))
	}
	if len(missing) > shown {
		parts = append(parts, fmt.Sprintf("and %d more", len(missing)-shown))
	}
	return strings.Join(parts, ", ")
}
