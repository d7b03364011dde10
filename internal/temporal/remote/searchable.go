package remote

import (
	"context"
	"strings"
	"time"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
)

// The pauses between attempts to get the search attributes back. During the first, the refused tasks are repeated without them.
const (
	shortestRepairPause = 2 * time.Second
	longestRepairPause  = time.Minute
)

// Searchable reports whether workflows may set the search attributes. Temporal refuses, again and again,
// a workflow task that sets one which it does not know.
func (c *Client) Searchable() bool { return !c.unsearchable.Load() }

// noticeRefusedAttributes is a gRPC interceptor, since the SDK tells nobody of such a refusal.
func (c *Client) noticeRefusedAttributes(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	// Temporal refuses a task as invalid for other causes too, as when a signal arrives while its workflow ends.
	// Only the start of the message tells them apart.
	if _, completes := request.(*workflowservice.RespondWorkflowTaskCompletedRequest); completes && err != nil &&
		strings.HasPrefix(serviceerror.ToStatus(err).Message(), enumspb.WORKFLOW_TASK_FAILED_CAUSE_BAD_SEARCH_ATTRIBUTES.String()) {
		c.giveUpAttributes(err)
	}
	return err
}

func (c *Client) giveUpAttributes(cause error) {
	if !c.unsearchable.Swap(true) {
		c.log.Warn("transactions cannot be listed by index, status or target in Temporal", "cause", cause)
	}
}

// RequireAttributes registers the search attributes. If it cannot, it logs why, and Searchable is false.
func (c *Client) RequireAttributes(ctx context.Context, wanted map[string]enumspb.IndexedValueType) {
	if err := EnsureSearchAttributes(ctx, c.Client, c.Namespace, wanted); err != nil {
		c.giveUpAttributes(err)
	}
}

// KeepAttributes registers the search attributes again whenever Searchable is false, until ctx ends.
func (c *Client) KeepAttributes(ctx context.Context, wanted map[string]enumspb.IndexedValueType) {
	for pause := shortestRepairPause; ; {
		lost := !c.Searchable()
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if !lost {
			continue
		}
		err := EnsureSearchAttributes(ctx, c.Client, c.Namespace, wanted)
		if err == nil {
			c.unsearchable.Store(false)
			c.log.Info("transactions can be listed in Temporal again")
			pause = shortestRepairPause
			continue
		}
		if pause == shortestRepairPause && ctx.Err() == nil {
			c.log.Warn("Temporal still lacks the search attributes", "cause", err)
		}
		pause = min(2*pause, longestRepairPause)
	}
}
