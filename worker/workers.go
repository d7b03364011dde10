package worker

import (
	"context"
	"math"
	"time"

	temporal "go.temporal.io/sdk/worker"

	"github.com/lockstep-config/lockstep/activities"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/workflows"
)

// waitingInPlace is how many transactions a node may have in their phases at once.
const waitingInPlace = 4096

// sharedWorker returns a worker for the task queue that all nodes share.
func (n *Node) sharedWorker(a *activities.Activities) *remote.Worker {
	return &remote.Worker{
		Client: n.temporal.Client, TaskQueue: workflows.TaskQueue, Log: n.log,
		Options: temporal.Options{
			// An activity that waits holds a slot, and the one that it waits for must never lack one.
			MaxConcurrentActivityExecutionSize: math.MaxInt32,
			// A phase that waits in place holds one of each.
			MaxConcurrentWorkflowTaskExecutionSize:  waitingInPlace,
			MaxConcurrentLocalActivityExecutionSize: waitingInPlace,
			StickyScheduleToStartTimeout:            2 * time.Second,
			// Workflow code computes little, but a node that validates a huge change may not get to it within a second.
			DeadlockDetectionTimeout: workflows.TaskTimeout,
		},
		Register: func(w temporal.Worker) {
			workflows.Register(w)
			a.Register(w)
		},
	}
}

// ownWorker returns a worker for the task queue that only this node listens on.
func (n *Node) ownWorker(a *activities.Activities) *remote.Worker {
	return &remote.Worker{
		Client: n.temporal.Client, TaskQueue: n.name.TaskQueue(), Log: n.log,
		Options:  temporal.Options{DisableWorkflowWorker: true, MaxConcurrentActivityTaskPollers: 1},
		Register: func(w temporal.Worker) { a.RegisterMastership(w) },
	}
}

const (
	// storePatience is how long a node of a cluster goes on taking work while the store does not answer it.
	storePatience = 4 * time.Second
	// workerCheck is the pause between two looks at a worker, or at the store.
	workerCheck = storePatience / 8
)

// keepWorking starts a worker, and again whenever it has stopped, until the node stops. With needsStore, the worker
// rests for as long as the node is cut off from the store: it would keep every workflow that it gets,
// retrying a local activity, while other nodes could finish it.
func (n *Node) keepWorking(w *remote.Worker, needsStore bool) error {
	if err := w.Start(); err != nil {
		return err
	}
	n.workers = append(n.workers, w)
	n.onStop(w.Stop)
	n.background(func(ctx context.Context) {
		for failing := false; pause(ctx, workerCheck); {
			if !needsStore || n.storeAnswers(ctx) {
				err := w.Start()
				if err != nil && !failing {
					n.log.Warn("cannot take work from Temporal again", "cause", err)
				}
				failing = err != nil
			} else if w.Running() && ctx.Err() == nil {
				n.log.Warn("the store does not answer; this node leaves its workflows to the others until it does")
				w.Stop()
			}
		}
	})
	return nil
}

// storeAnswers asks the store until it answers or patience is up.
func (n *Node) storeAnswers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, storePatience-workerCheck)
	defer cancel()
	for n.store.Ping(ctx) != nil {
		if !pause(ctx, workerCheck) {
			return false
		}
	}
	return true
}

// pause reports whether the time passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
