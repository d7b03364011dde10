package embedded_test

import (
	"bufio"
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/lockstep-config/lockstep/internal/temporal/embedded"
	"github.com/lockstep-config/lockstep/internal/temporal/remote"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
)

const (
	serveFile = "LOCKSTEP_TEST_SERVE" // makes the test binary a server on this database
	anyPort   = "127.0.0.1:0"
	patience  = time.Minute
)

func attributes() map[string]enumspb.IndexedValueType {
	return map[string]enumspb.IndexedValueType{"Targets": enumspb.INDEXED_VALUE_TYPE_KEYWORD_LIST, "LogIndex": enumspb.INDEXED_VALUE_TYPE_INT}
}

func TestMain(m *testing.M) {
	file := os.Getenv(serveFile)
	if file == "" {
		os.Exit(m.Run())
	}
	s, err := embedded.Start(context.Background(), embedded.Options{File: file, Listen: anyPort, UIListen: anyPort, SearchAttributes: attributes()})
	if err == nil {
		fmt.Println(s.Address(), s.UIURL())
		_, _ = io.Copy(io.Discard, os.Stdin)
		err = s.Stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// process is a server in a process of its own, with a client.
type process struct {
	*remote.Client
	ui    string
	cmd   *exec.Cmd
	stdin io.Closer
	log   bytes.Buffer
}

func launch(t *testing.T, file string) *process {
	t.Helper()
	p := &process{cmd: exec.Command(os.Args[0])}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), serveFile+"="+file), &p.log
	stdout, err := p.cmd.StdoutPipe()
	require.NoError(t, err)
	p.stdin, err = p.cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, p.cmd.Start())
	t.Cleanup(p.kill)

	var address string
	if _, err := fmt.Fscanln(bufio.NewReader(stdout), &address, &p.ui); err != nil {
		p.kill()
		t.Fatalf("the server did not start: %s", &p.log)
	}
	p.Client, err = remote.Dial(t.Context(), remote.Options{Address: address, Embedded: true, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// stop ends the server cleanly, and returns its log.
func (p *process) stop(t *testing.T) string {
	t.Helper()
	require.NoError(t, p.stdin.Close())
	require.NoError(t, p.cmd.Wait(), &p.log)
	return p.log.String()
}

// Wait is a workflow that ends when it is signalled or cancelled.
func Wait(ctx workflow.Context) error {
	return workflow.Await(ctx, func() bool { return workflow.GetSignalChannel(ctx, "go").Len() > 0 })
}

func (p *process) work(t *testing.T) worker.Worker {
	t.Helper()
	w := worker.New(p.Client.Client, "q", worker.Options{})
	w.RegisterWorkflow(Wait)
	require.NoError(t, w.Start())
	t.Cleanup(w.Stop)
	return w
}

func (p *process) begin(t *testing.T, id string, index int64) client.WorkflowRun {
	t.Helper()
	run, err := p.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{
		ID: id, TaskQueue: "q", EnableEagerStart: true,
		TypedSearchAttributes: temporal.NewSearchAttributes(
			temporal.NewSearchAttributeKeyInt64("LogIndex").ValueSet(index),
			temporal.NewSearchAttributeKeyKeywordList("Targets").ValueSet([]string{"leaf1", id})),
	}, Wait)
	require.NoError(t, err)
	return run
}

func (p *process) has(t *testing.T, id string) bool {
	_, err := p.DescribeWorkflowExecution(t.Context(), id, "")
	return err == nil
}

func get(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, string(body))
	return string(body)
}

func TestWorkSurvivesAKill(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "odd name?#%41")
	require.NoError(t, os.Mkdir(dir, 0o700))
	first := launch(t, filepath.Join(dir, "temporal.db"))
	first.begin(t, "w", 1)
	first.kill()
	for _, name := range []string{"temporal.db", "temporal.db-wal", "temporal.db-shm"} {
		info, err := os.Stat(filepath.Join(dir, name))
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode(), name)
	}

	second := launch(t, filepath.Join(dir, "temporal.db"))
	w := second.work(t)
	require.NoError(t, second.SignalWorkflow(t.Context(), "w", "", "go", nil))
	require.NoError(t, second.GetWorkflow(t.Context(), "w", "").Get(t.Context(), nil))
	assert.Contains(t, get(t, second.ui), "<html")
	assert.Contains(t, get(t, second.ui+"/api/v1/settings"), `"DisableNewsFetch":true`)
	assert.Regexp(t, `"workflowExecutionRetentionTtl":\s*"86400s"`, get(t, second.ui+"/api/v1/namespaces/default"))
	w.Stop()
	assert.Empty(t, second.stop(t))
}

func TestAnUnusableDatabaseIsReplaced(t *testing.T) {
	for name, c := range map[string]struct {
		damage func(t *testing.T, file string)
		log    string
	}{
		"deleted, leaving its journal": {func(t *testing.T, file string) { require.NoError(t, os.Remove(file)) }, "^$"},
		"killed while it was made":     {func(t *testing.T, file string) { require.NoError(t, os.Rename(file, file+".new")) }, "^$"},
		"emptied":                      {func(t *testing.T, file string) { require.NoError(t, os.Truncate(file, 0)) }, "no such table"},
		"from another version": {func(t *testing.T, file string) {
			execute(t, file, "UPDATE lockstep_stamp SET made_by = 'Temporal 1.0.0'")
		}, "made by Temporal 1.0.0"},
		"not a database": {func(t *testing.T, file string) { scribble(t, file, "1") }, "not a database"},
		"damaged within": {func(t *testing.T, file string) {
			scribble(t, file, "(SELECT rootpage FROM sqlite_schema WHERE name = 'history_node')")
		}, "replacing Temporal's database"},
	} {
		t.Run(name, func(t *testing.T) {
			file := filepath.Join(t.TempDir(), "temporal.db")
			first := launch(t, file)
			first.begin(t, "old", 1)
			first.kill()
			c.damage(t, file)

			second := launch(t, file)
			second.begin(t, "new", 2)
			assert.True(t, second.has(t, "new"))
			assert.False(t, second.has(t, "old"))
			assert.Regexp(t, c.log, second.stop(t))
		})
	}
}

// execute returns the first column of a statement's first row, if any. Closing the database empties its journal into it.
func execute(t *testing.T, file, statement string) (result int64) {
	t.Helper()
	db, err := sql.Open("sqlite", file)
	require.NoError(t, err)
	defer db.Close()
	if err := db.QueryRow(statement).Scan(&result); !errors.Is(err, sql.ErrNoRows) {
		require.NoError(t, err)
	}
	return result
}

// scribble overwrites the start of the page that an SQL expression gives.
func scribble(t *testing.T, file, page string) {
	t.Helper()
	offset := execute(t, file, "SELECT ("+page+" - 1) * page_size FROM pragma_page_size")
	f, err := os.OpenFile(file, os.O_WRONLY, 0)
	require.NoError(t, err)
	defer f.Close()
	_, err = f.WriteAt(bytes.Repeat([]byte("x"), 100), offset)
	require.NoError(t, err)
}

func TestAddressesAreCheckedAndFreed(t *testing.T) {
	taken, err := net.Listen("tcp", anyPort)
	require.NoError(t, err)
	defer taken.Close()
	busy := taken.Addr().String()
	for want, o := range map[string]embedded.Options{
		"Temporal cannot listen on " + busy + ": the port is in use; choose another with --temporal-listen":  {Listen: busy},
		"the Temporal UI cannot listen on " + busy + ": the port is in use; choose another with --ui-listen": {Listen: anyPort, UIListen: busy},
		"--temporal-listen :0 is beyond loopback":                                                            {Listen: ":0"},
		"--ui-listen 0.0.0.0:0 is beyond loopback":                                                           {Listen: anyPort, UIListen: "0.0.0.0:0"},
		`--temporal-listen "7233" is not HOST:PORT`:                                                          {Listen: "7233"},
	} {
		o.File = filepath.Join(t.TempDir(), "temporal.db")
		_, err := embedded.Start(t.Context(), o)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "\n")
	}

	require.NoError(t, taken.Close())
	s, err := embedded.Start(t.Context(), embedded.Options{File: filepath.Join(t.TempDir(), "temporal.db"), Listen: busy, UIListen: anyPort})
	require.NoError(t, err)
	assert.Equal(t, busy, s.Address())
	require.NoError(t, s.Stop())
	require.NoError(t, s.Stop())
	for _, address := range []string{busy, strings.TrimPrefix(s.UIURL(), "http://")} {
		again, err := net.Listen("tcp", address)
		require.NoError(t, err)
		require.NoError(t, again.Close())
	}
}

func TestSearchAttributesCanBeAdded(t *testing.T) {
	p := launch(t, filepath.Join(t.TempDir(), "temporal.db"))
	wanted := attributes()
	wanted["Added"] = enumspb.INDEXED_VALUE_TYPE_KEYWORD
	wanted["AddedList"] = enumspb.INDEXED_VALUE_TYPE_KEYWORD_LIST
	require.NoError(t, remote.EnsureSearchAttributes(t.Context(), p.Client, p.Namespace, wanted))
	require.NoError(t, remote.EnsureSearchAttributes(t.Context(), p.Client, p.Namespace, wanted))
	// Nothing waits between registering an attribute and using it.
	_, err := p.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{
		TaskQueue: "q", TypedSearchAttributes: temporal.NewSearchAttributes(temporal.NewSearchAttributeKeyKeyword("Added").ValueSet("x")),
	}, Wait)
	require.NoError(t, err)

	wanted["LogIndex"] = enumspb.INDEXED_VALUE_TYPE_TEXT
	assert.ErrorContains(t, remote.EnsureSearchAttributes(t.Context(), p.Client, p.Namespace, wanted), "Lockstep needs a Text")
	_, err = remote.Dial(t.Context(), remote.Options{Address: p.Address, Namespace: "absent", Embedded: true})
	assert.ErrorContains(t, err, "temporal operator namespace create --namespace absent")
}

func TestOnlyAnUnknownAttributeEndsTheSearching(t *testing.T) {
	p := launch(t, filepath.Join(t.TempDir(), "temporal.db"))
	var tasks atomic.Int64
	w := worker.New(p.Client.Client, "q", worker.Options{})
	w.RegisterWorkflowWithOptions(func(ctx workflow.Context, attribute string) error {
		// A signal that arrives during a workflow's last task has Temporal refuse that task.
		if tasks.Add(1) == 1 {
			assert.NoError(t, p.SignalWorkflow(t.Context(), workflow.GetInfo(ctx).WorkflowExecution.ID, "", "late", nil))
		}
		return workflow.UpsertTypedSearchAttributes(ctx, temporal.NewSearchAttributeKeyInt64(attribute).ValueSet(1))
	}, workflow.RegisterOptions{Name: "Index"})
	require.NoError(t, w.Start())
	defer w.Stop()
	run, err := p.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{TaskQueue: "q"}, "Index", "LogIndex")
	require.NoError(t, err)
	require.NoError(t, run.Get(t.Context(), nil))
	require.Greater(t, tasks.Load(), int64(1), "no task was refused")
	require.True(t, p.Searchable())

	_, err = p.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{TaskQueue: "q"}, "Index", "Unknown")
	require.NoError(t, err)
	require.Eventually(t, func() bool { return !p.Searchable() }, patience, time.Millisecond)
}

func TestTemporalsOwnCLI(t *testing.T) {
	program := sharedtest.Program(t, "temporal")
	p := launch(t, filepath.Join(t.TempDir(), "temporal.db"))
	w := p.work(t)
	cli := func(args ...string) string {
		out, err := exec.CommandContext(t.Context(), program,
			append([]string{"workflow", "--address", p.Address, "--disable-config-env", "--disable-config-file"}, args...)...).CombinedOutput()
		require.NoError(t, err, string(out))
		return string(out)
	}
	listed := func(query string, want int64) {
		t.Helper()
		require.Eventually(t, func() bool {
			count, err := p.CountWorkflow(t.Context(), &workflowservice.CountWorkflowExecutionsRequest{Query: query})
			return err == nil && count.GetCount() == want
		}, patience, 20*time.Millisecond, query)
	}
	for i, id := range []string{"to-cancel", "to-terminate", "to-reset", "in-batch"} {
		p.begin(t, id, int64(i))
	}
	listed("Targets = 'leaf1'", 4)
	list := cli("list", "--query", "Targets = 'leaf1' AND LogIndex > 2 AND ExecutionStatus = 'Running' AND TaskQueue = 'q'")
	assert.Contains(t, list, "in-batch")
	assert.NotContains(t, list, "to-")

	cli("cancel", "--workflow-id", "to-cancel")
	listed("Targets = 'to-cancel' AND ExecutionStatus = 'Canceled'", 1)
	cli("terminate", "--workflow-id", "to-terminate")
	listed("Targets = 'to-terminate' AND ExecutionStatus = 'Terminated'", 1)
	cli("reset", "--workflow-id", "to-reset", "--type", "FirstWorkflowTask", "--reason", "test")
	listed("Targets = 'to-reset'", 2)
	cli("terminate", "--query", "LogIndex = 3", "--reason", "test", "--yes")
	listed("Targets = 'in-batch' AND ExecutionStatus = 'Terminated'", 1)
	w.Stop()
	assert.Empty(t, p.stop(t))
}
