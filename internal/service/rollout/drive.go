package rollout

import (
	"context"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/protocol/rollout"
	"github.com/lockstep-config/lockstep/internal/store"
)

const (
	// startPatience is how long a transaction whose workflow was started may take to reach the log, before it is started again.
	startPatience = 2 * time.Second
	// longestDrive lets the workflow keep its history short while a batch takes long.
	longestDrive = 5 * time.Minute
)

// Handover is what a rollout's workflow is to do next.
type Handover struct {
	store.Position
	// Start is the transaction whose workflow it starts, if that has an ID.
	Start store.Submission
	// Rest is set if nothing happens until somebody acts or, unless that is zero, WakeIn has passed.
	Rest   bool
	WakeIn time.Duration
}

// driver is one call of Drive.
type driver struct {
	*Service
	name string
	// layout and before are read when they are first needed.
	layout *store.Layout
	before map[change.Target]store.Readings
}

// step records nothing once ctx has ended: a read that was cut short says nothing of the device.
func (d *driver) step(ctx context.Context, action func(store.Rollout)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, _, err := d.core.Store.StepRollout(ctx, d.name, func(r store.Rollout) error {
		action(r)
		return nil
	})
	return err
}

// Drive does a rollout's tasks until there is one for its workflow. started is the transaction which that has started last.
func (s *Service) Drive(ctx context.Context, name, started string) (Handover, error) {
	ctx, cancel := context.WithCancel(ctx) // Its end frees the memory that is set aside for a batch.
	defer cancel()
	d := &driver{Service: s, name: name, before: map[change.Target]store.Readings{}}
	watched, news := started, s.core.Store.Watch(store.OnRollout(name), store.OnTransaction(started))
	defer func() { news.Close() }()
	for began := time.Now(); ; {
		at, task, err := s.core.Store.StepRollout(ctx, name, nil)
		h := Handover{Position: at}
		switch starts := task.Kind == rollout.Send || task.Kind == rollout.TakeBack; {
		case err != nil || time.Since(began) > longestDrive:
			return h, err
		case task.Kind == rollout.Rest:
			h.Rest, h.WakeIn = true, max(task.Until.Sub(task.At), 0)
			return h, nil
		case starts && task.ID == started && time.Since(began) < startPatience:
			err = wait(ctx, news, startPatience-time.Since(began))
		case task.Kind == rollout.Send:
			h.Start, err = d.send(ctx, at, task)
		case task.Kind == rollout.TakeBack:
			h.Start, err = d.takeBack(ctx, at, task)
		case task.Kind == rollout.Survey:
			err = d.survey(ctx)
		case task.Kind == rollout.Look:
			err = d.look(ctx, at, task)
		case task.ID != watched:
			news.Close()
			watched, news = task.ID, s.core.Store.Watch(store.OnRollout(name), store.OnTransaction(task.ID))
		case task.Until.IsZero():
			err = wait(ctx, news, longestDrive)
		default:
			err = wait(ctx, news, task.Until.Sub(task.At))
		}
		if err != nil || h.Start.ID != "" {
			return h, err
		}
	}
}

func wait(ctx context.Context, news *store.Watch, limit time.Duration) error {
	select {
	case <-news.C:
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Sweep wakes, until ctx ends, the workflow of each rollout that stands still, and starts one that has vanished.
// So a rollout goes on whatever Temporal loses.
func (s *Service) Sweep(ctx context.Context) {
	type standing struct {
		name    string
		status  change.RolloutStatus
		current int
		due     bool
	}
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for seen, first := map[standing]int{}, true; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		unfinished, err := s.core.Store.UnfinishedRollouts(ctx)
		if err != nil {
			continue // The lease reports the store's trouble.
		}
		now := make(map[standing]int, len(unfinished))
		for _, r := range unfinished {
			if ctx.Err() != nil {
				return
			}
			due := r.Status == change.RolloutRunning || r.Status == change.RolloutUndoing || !r.Opens.IsZero() && r.Opens.Before(time.Now())
			key := standing{r.Name, r.Status, r.Current, due}
			// A batch that is being checked stands still too, so only some sweeps wake it.
			sweeps := seen[key]
			if now[key] = sweeps + 1; first || sweeps > 0 && (due && (sweeps == 2 || sweeps%5 == 0) || sweeps%300 == 0) {
				s.wake(ctx, r)
			}
		}
		seen, first = now, false
	}
}
