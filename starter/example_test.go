package starter_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/starter"
)

// The examples run against "lockstep demo", whose address is in LOCKSTEP_SERVER.
func connect() *starter.Client {
	client, err := starter.Dial(os.Getenv("LOCKSTEP_SERVER"), starter.Config{})
	check(err)
	return client
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// set returns a request that gives one leaf a value, which is JSON.
func set(target change.Target, path, value string) change.Request {
	return change.Request{Changes: map[change.Target]change.Change{
		target: {Update: change.Assignments{{Path: path, Value: []byte(value)}}},
	}}
}

func ExampleClient_Apply() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	tx, err := client.Apply(ctx, change.Request{
		Message: "one domain for all leaves",
		Changes: map[change.Target]change.Change{
			"role=leaf": {Update: change.Assignments{{Path: "/system/config/domain-name", Value: []byte(`"example.net"`)}}},
		},
	})
	check(err)
	fmt.Println(tx.Status, tx.Targets)
	// Output: applied [leaf1 leaf2]
}

func ExampleClient_Apply_refused() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	tx, err := client.Apply(ctx, set("leaf1", "/interfaces/interface[name=eth0]/config/mtu", "70000"))
	fmt.Println(tx.Status, status.Code(err))
	fmt.Println(err)
	// Output:
	// aborted InvalidArgument
	// leaf1: /interfaces/interface[name=eth0]/config/mtu: 70000 is outside 0..65535
}

func ExampleClient_Submit() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	request := set("spine1", "/system/config/motd-banner", `"maintenance on Friday"`)
	first, err := client.Submit(ctx, request, starter.WithID("ticket-4711"))
	check(err)
	again, err := client.Submit(ctx, request, starter.WithID("ticket-4711"))
	check(err)
	fmt.Println("the same transaction:", again.Index == first.Index)

	tx, err := client.Wait(ctx, first.Index, starter.WithProgress(func(tx starter.Transaction) {
		for _, p := range tx.Proposals {
			log.Println(p.Target, p.State, p.WaitingFor)
		}
	}))
	check(err)
	fmt.Println(tx.Status)
	// Output:
	// the same transaction: true
	// applied
}

func ExampleClient_Rollback() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	tx, err := client.Apply(ctx, set("leaf1", "/system/config/hostname", `"oops"`))
	check(err)
	_, err = client.Rollback(ctx, tx.Index)
	check(err)

	leaves, err := client.Get(ctx, "leaf1", "/system/config/hostname")
	check(err)
	fmt.Printf("%s\n", leaves[0].Value)
	// Output: "leaf1"
}

func ExampleClient_DryRun() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	diffs, err := client.DryRun(ctx, set("role=leaf", "/interfaces/interface[name=eth0]/config/mtu", "9100"))
	check(err)
	for _, d := range diffs {
		fmt.Printf("%s: %s -> %s\n", d.Target, d.Edits[0].Old, d.Edits[0].New)
	}
	// Output:
	// leaf1: 9000 -> 9100
	// leaf2: 9000 -> 9100
}

func ExampleClient_Confirm() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	request := set("spine1", "/interfaces/interface[name=eth1]/config/enabled", "false")
	request.ConfirmWithin = change.Duration(5 * time.Minute)
	tx, err := client.Apply(ctx, request)
	check(err)
	fmt.Println(tx.Status)

	tx, err = client.Confirm(ctx, tx.Index)
	check(err)
	fmt.Println(tx.Status)
	// Output:
	// unconfirmed
	// applied
}

func ExampleClient_Log() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	page, _, err := client.Log(ctx, starter.Query{Target: "leaf2", Path: "/interfaces", Status: change.Applied})
	check(err)
	tx, err := client.Show(ctx, page[0].Index)
	check(err)
	fmt.Println(tx.Message)
	for _, p := range tx.Proposals {
		fmt.Println(p.Target, p.State, len(p.Edits))
	}
	// Output:
	// jumbo frames on the uplinks
	// leaf1 applied 2
	// leaf2 applied 2
	// spine1 applied 6
}

func ExampleClient_Drift() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	targets, err := client.Targets(ctx, "role=spine")
	check(err)
	drifts, err := client.Drift(ctx, targets[0].Name)
	check(err)
	fmt.Println(targets[0].Name, "is", targets[0].Link, "and differs in", len(drifts[0].Edits), "leaves")
	// Output: spine1 is ready and differs in 0 leaves
}

func ExampleClient_Begin() {
	client, ctx := connect(), context.Background()
	defer client.Close()

	candidate, err := client.Begin(ctx, "a banner for leaf2")
	check(err)
	check(candidate.Write(ctx, set("leaf2", "/system/config/login-banner", `"welcome"`).Changes, nil))

	inside, err := candidate.Get(ctx, "leaf2", "/system/config/login-banner")
	check(err)
	outside, err := client.Get(ctx, "leaf2", "/system/config/login-banner")
	check(err)
	fmt.Println("leaves inside:", len(inside), "outside:", len(outside))

	tx, err := candidate.Commit(ctx, change.Request{})
	check(err)
	fmt.Println(tx.Message, "is", tx.Status)
	// Output:
	// leaves inside: 1 outside: 0
	// a banner for leaf2 is applied
}
