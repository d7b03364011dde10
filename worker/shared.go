package worker

import (
	"context"
	"fmt"
	"math"
	"time"

	temporal "go.temporal.io/sdk/worker"

	"github.com/lockstep-config/lockstep/activities"
	"github.com/lockstep-config/lockstep/workflows"
)

// startShared starts a worker on the task queue that all nodes share.
func (n *Node) startShared(a *activities.Activities) (temporal.Worker, error) {
	w := temporal.New(n.temporal.Client, workflows.TaskQueue, temporal.Options{
		// An activity that waits holds a slot, and the one that it waits for must never lack one.
		MaxConcurrentActivityExecutionSize: math.MaxInt32,
		StickyScheduleToStartTimeout:       2 * time.Second,
		// Workflow code computes little, but a node that validates a huge change may not get to it within a second.
		DeadlockDetectionTimeout: workflows.TaskTimeout,
	})
	workflows.Register(w)
	a.Register(w)
	if err := w.Start(); err != nil {
		return nil, fmt.Errorf("cannot start a Temporal worker: %w", err)
	}
	return w, nil
}

// storePatience is how long a node of a cluster goes on taking work while the store does not answer it.
const storePatience = 4 * time.Second

// workWhileStoreAnswers stops the worker when ctx ends, and for as long as the node is cut off from a shared store.
// Such a node would keep every workflow that it gets, retrying a local activity, while other nodes could finish it.
func (n *Node) workWhileStoreAnswers(ctx context.Context, a *activities.Activities, w temporal.Worker) {
	defer func() {
		if w != nil {
			w.Stop()
		}
	}()
	if !n.store.Shared() {
		<-ctx.Done()
		return
	}
	for ctx.Err() == nil {
		switch answers := n.storeAnswers(ctx); {
		case ctx.Err() != nil:
		case !answers && w != nil:
			n.log.Warn("the store does not answer; this node leaves its workflows to the others until it does")
			w.Stop()
			w = nil
		case answers && w == nil:
			var err error
			if w, err = n.startShared(a); err != nil {
				n.log.Warn("cannot take workflows again", "cause", err)
			}
		}
	}
}

// storeAnswers asks the store after a moment, and again until it answers or patience is up.
func (n *Node) storeAnswers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	for {
		select {
		case <-time.After(storePatience / 8):
			if n.store.Ping(ctx) == nil {
				return true
			}
		case <-ctx.Done():
			return false
		}
	}
}
