package remote

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
)

// Worker is a Temporal worker that can be started again. The SDK stops one of its own for good when the
// server keeps refusing its polls, as it does while the namespace is missing.
type Worker struct {
	Client    client.Client
	TaskQueue string
	Options   worker.Options
	// Register adds the workflows and activities, at each start.
	Register func(worker.Worker)
	Log      *slog.Logger

	changing sync.Mutex
	current  atomic.Pointer[worker.Worker]
}

// Start does nothing if the worker is running.
func (w *Worker) Start() error {
	w.changing.Lock()
	defer w.changing.Unlock()
	if w.Running() {
		return nil
	}
	var started worker.Worker
	options := w.Options
	options.OnFatalError = func(err error) {
		w.changing.Lock()
		defer w.changing.Unlock()
		if w.current.CompareAndSwap(&started, nil) {
			w.Log.Error("Temporal has stopped a worker of this node, which is not ready until it has started another", "queue", w.TaskQueue, "cause", err)
		}
	}
	started = worker.New(w.Client, w.TaskQueue, options)
	w.Register(started)
	if err := started.Start(); err != nil {
		started.Stop()
		return fmt.Errorf("cannot start a Temporal worker: %w", err)
	}
	w.current.Store(&started)
	return nil
}

// Stop does nothing unless the worker is running.
func (w *Worker) Stop() {
	w.changing.Lock()
	defer w.changing.Unlock()
	if running := w.current.Swap(nil); running != nil {
		(*running).Stop()
	}
}

// Running reports whether the worker takes tasks.
func (w *Worker) Running() bool { return w.current.Load() != nil }
