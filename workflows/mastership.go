package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/change"
)

// Node is the name of a server, which stays the same when it restarts.
type Node string

// MastershipID returns the ID of the node's Mastership workflow.
func (n Node) MastershipID() string { return change.ReservedPrefix + "mastership/" + string(n) }

// TaskQueue returns the queue that only this node listens on.
func (n Node) TaskQueue() string { return TaskQueue + "/" + string(n) }

// Mastership keeps a node's mastership activity running, which owns the connections to that node's share of
// the targets. Retries add nothing to its history. It ends when the node has been gone for a minute.
func Mastership(ctx workflow.Context, node Node) error {
	return workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		TaskQueue:              node.TaskQueue(),
		ScheduleToStartTimeout: time.Minute,
		StartToCloseTimeout:    forever,
		HeartbeatTimeout:       waitHeartbeat,
		RetryPolicy:            retryWithoutEnd(),
		Summary:                "Master this node's targets",
	}), string(Master)).Get(ctx, nil)
}
