package workflows_test

import (
	"context"
	"fmt"
	"log"

	"go.temporal.io/sdk/client"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/workflows"
)

// A program with access to Temporal can start a transaction there. Its values then stand in the workflow's history,
// and no role is checked; package starter has neither drawback.
func ExampleTransaction() {
	temporal, err := client.Dial(client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer temporal.Close()

	ctx := context.Background()
	options := client.StartWorkflowOptions{ID: "undo-7", TaskQueue: workflows.TaskQueue, WorkflowTaskTimeout: workflows.TaskTimeout}
	var result workflows.Progress
	run, err := temporal.ExecuteWorkflow(ctx, options, workflows.TransactionName, change.Request{Rollback: 7})
	if err == nil {
		err = run.Get(ctx, &result)
	}
	fmt.Println(result.Index, result.Status, err)
}
