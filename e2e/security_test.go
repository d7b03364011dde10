package e2e

import (
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	_ "google.golang.org/grpc/health/grpc_health_v1" // for the walk over all methods
	"google.golang.org/grpc/metadata"
	_ "google.golang.org/grpc/reflection/grpc_reflection_v1alpha" // likewise
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protoreflect"

	_ "github.com/lockstep-config/lockstep/api/browse" // likewise
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	gnmiService       = "gnmi.gNMI."
	managementService = "lockstep.v1.Management."
	browseService     = "lockstep.browse.v1.Browse."
	onosPackage       = "onos.config.admin."
)

func requireCode(t *testing.T, code codes.Code, err error, what any) {
	t.Helper()
	require.Equal(t, code.String(), status.Code(err).String(), "%v: %v", what, err)
}

func TestSecurityIdentifiesCallers(t *testing.T) {
	bed := startSecured(t)
	const capabilities = gnmiService + "Capabilities"

	_, err := textClient{t: t, conn: bed.Conn(), md: bed.user(t, "admin").md}.call(capabilities, "")
	requireCode(t, codes.Unavailable, err, "plaintext")
	wrong := bed.caller(t)
	wrong.md = metadata.Pairs("username", "admin", "password", "wrong")
	for name, caller := range map[string]textClient{"a wrong password": wrong, "an unknown user": bed.user(t, "nobody")} {
		_, err := caller.call(capabilities, "")
		requireCode(t, codes.Unauthenticated, err, name)
	}
	_, err = bed.caller(t, bed.ca.Issue(t, "stranger").TLS).call(capabilities, "")
	requireCode(t, codes.PermissionDenied, err, "a certificate without a role")
	_, err = bed.caller(t, certtest.NewCA(t).Issue(t, "robot").TLS).call(capabilities, "")
	requireCode(t, codes.Unavailable, err, "another authority's certificate")

	robot := bed.caller(t, bed.ca.Issue(t, "robot").TLS)
	robot.must(gnmiService+"Set", systemSetText("spine1", "hostname", "a"))
	bed.user(t, "leafops").must(gnmiService+"Set", systemSetText("leaf1", "hostname", "a"))
	_, err = robot.call(gnmiService+"Set", systemSetText("leaf1", "hostname", "b"))
	requireCode(t, codes.PermissionDenied, err, "a certificate's role")
	require.Regexp(t, `(?s)caller:\s+"leafops".*caller:\s+"robot"`, bed.user(t, "viewer").must(managementService+"Log", ""))

	t.Run("data files are private", func(t *testing.T) {
		var names []string
		require.NoError(t, filepath.Walk(bed.Data(), func(name string, info fs.FileInfo, err error) error {
			require.NoError(t, err)
			require.Zero(t, info.Mode().Perm()&0o077, "%s is %s", name, info.Mode())
			names = append(names, info.Name())
			return nil
		}))
		require.Contains(t, names, "temporal.db")
	})
}

// methodProbe is a request that concerns spine1.
type methodProbe struct {
	method  protoreflect.FullName
	request string
	writes  bool
	// filtered is set where a caller without spine1 gets an answer that leaves it out, and not a refusal.
	filtered bool
}

// planned is a rollout that waits for approval, and so leaves the log alone.
const planned = `request:'{"changes":{"spine1":{"delete":["/system"]}},"rollout":{"waves":[{"targets":"spine1","approve":true}]}}' `

// methodProbes takes a candidate that has written to spine1. Transaction 1 is on spine1, and 2 on leaf1.
func methodProbes(candidate string) []methodProbe {
	const g, m = gnmiService, managementService
	request := fmt.Sprintf("request:%q ", `{"changes":{"spine1":{"delete":["/system"]}}}`)
	candidate = fmt.Sprintf("candidate:%q ", candidate)
	return []methodProbe{
		{method: g + "Capabilities", filtered: true},
		{method: g + "Get", request: `prefix{target:"spine1"}`},
		{method: g + "Get", request: `prefix{target:"*"}`, filtered: true},
		{method: g + "Get", request: `prefix{target:"*" elem{name:"system"}}`, filtered: true},
		{method: g + "Subscribe", request: `subscribe{mode:ONCE subscription{path{target:"leaf1"}} subscription{path{target:"spine1"}}}`},
		{method: g + "Subscribe", request: `subscribe{mode:ONCE prefix{target:"*"} subscription{}}`, filtered: true},
		{method: g + "Set", request: systemSetText("spine1", "hostname", "x"), writes: true},
		{method: g + "Set", request: systemSetText("*", "hostname", "x"), writes: true},
		{method: g + "Set", request: `delete{target:"leaf1"} delete{target:"*"}`, writes: true},
		{method: g + "Set", request: `prefix{target:"spine1"} extension{commit{id:"c" cancel{}}}`, writes: true},
		{method: m + "Submit", request: request, writes: true},
		{method: m + "Submit", request: `request:'{"rollback":1}'`, writes: true},
		{method: m + "Submit", request: `request:'{"import":["spine1"]}'`, writes: true},
		{method: m + "DryRun", request: request, writes: true},
		{method: m + "Confirm", request: "index:1", writes: true},
		{method: m + "Wait", request: "index:1"},
		{method: m + "Show", request: "index:1 edits:true"},
		{method: m + "Log", filtered: true},
		{method: m + "Last", filtered: true},
		{method: m + "Follow", filtered: true},
		{method: m + "Get", request: `targets:"spine1"`},
		{method: m + "Get", filtered: true},
		{method: m + "Blame", request: `targets:"spine1"`},
		{method: m + "Blame", filtered: true},
		{method: m + "Diff", request: `from:1 to:2 targets:"spine1"`},
		{method: m + "Export", request: `targets:"spine1"`},
		{method: m + "Export", filtered: true},
		{method: m + "ListIntents", filtered: true},
		{method: m + "ShowIntent", request: `name:"banner"`, filtered: true},
		{method: m + "Targets", filtered: true},
		{method: m + "Drift", request: `targets:"spine1"`},
		{method: m + "Takeover", request: `targets:"spine1"`, writes: true},
		{method: m + "StartRollout", request: planned, writes: true},
		{method: m + "PreviewRollout", request: planned, writes: true},
		{method: m + "ListRollouts", filtered: true},
		{method: m + "ShowRollout", request: `name:"r"`},
		{method: m + "FollowRollout", request: `name:"r"`},
		{method: m + "ApproveRollout", request: `name:"waits"`, writes: true},
		{method: m + "PauseRollout", request: `name:"waits"`, writes: true},
		{method: m + "ResumeRollout", request: `name:"waits"`, writes: true},
		{method: m + "AbortRollout", request: `name:"waits"`, writes: true},
		{method: m + "UndoRollout", request: `name:"r"`, writes: true},
		{method: m + "Reload", writes: true},
		{method: m + "Verify", writes: true},
		{method: m + "BeginCandidate", writes: true, filtered: true},
		{method: m + "ListCandidates", filtered: true},
		{method: m + "WriteCandidate", request: candidate + request, writes: true},
		{method: m + "PreviewWrite", request: candidate + request, writes: true},
		{method: m + "DiffCandidate", request: candidate},
		{method: m + "AbortCandidate", request: candidate, writes: true},
		{method: browseService + "Fleet", request: `target:"spine1"`},
		{method: browseService + "Fleet", filtered: true},
		{method: browseService + "Map", filtered: true},
		{method: browseService + "Tree", request: `target:"spine1"`},
		{method: browseService + "Summaries", filtered: true},
		{method: browseService + "Changes", request: "index:1"},
		{method: browseService + "Intents", filtered: true},
		{method: browseService + "Intent", request: `name:"banner"`, filtered: true},
		{method: browseService + "Rollout", request: `name:"r"`},
		{method: browseService + "TakeBack", request: `name:"r"`},
		{method: browseService + "Compare", request: `from:1 to:2 target:"spine1"`},
		{method: onosPackage + "ConfigAdminService.ListRegisteredModels", request: "verbose:true", filtered: true},
		{method: onosPackage + "ConfigAdminService.RollbackTransaction", request: "index:1", writes: true},
		{method: onosPackage + "ConfigAdminService.LeafSelectionQuery", request: `target:"spine1" selectionPath:"/system/config/hostname"`},
		{method: onosPackage + "TransactionService.GetTransaction", request: "index:1"},
		{method: onosPackage + "TransactionService.ListTransactions", filtered: true},
		{method: onosPackage + "TransactionService.WatchTransactions", filtered: true},
		{method: onosPackage + "ConfigurationService.GetConfiguration", request: `configuration_id:"spine1-main-1.0.0"`},
		{method: onosPackage + "ConfigurationService.ListConfigurations", filtered: true},
		{method: onosPackage + "ConfigurationService.WatchConfigurations", filtered: true},
	}
}

func TestSecurityChecksEveryMethod(t *testing.T) {
	bed := startSecured(t)
	admin, viewer, leafops, nobody := bed.user(t, "admin"), bed.user(t, "viewer"), bed.user(t, "leafops"), bed.caller(t)
	admin.must(gnmiService+"Set", systemSetText("spine1", "hostname", "spine-only"))
	admin.must(gnmiService+"Set", systemSetText("leaf1", "hostname", "open"))
	admin.must(managementService+"Submit", `request:'{"intent":"banner","config":{"leaf1,spine1":{"/system/config/login-banner":"hello"}}}'`)
	candidate := regexp.MustCompile(`id:\s+"(.*?)"`).FindStringSubmatch(admin.must(managementService+"BeginCandidate", ""))[1]
	drafting := admin
	drafting.md = metadata.Join(admin.md, metadata.Pairs("lockstep-candidate", candidate))
	drafting.must(gnmiService+"Set", systemSetText("spine1", "motd-banner", "spine-draft"))
	admin.must(managementService+"StartRollout", planned+`id:"waits"`)
	admin.must(managementService+"StartRollout", planned+`id:"r"`)
	admin.must(managementService+"AbortRollout", `name:"r"`)
	log := admin.must(managementService+"Log", "")

	probed := map[protoreflect.FullName]bool{}
	for _, p := range methodProbes(candidate) {
		probed[p.method] = true
		if _, err := viewer.call(p.method, p.request); p.writes {
			requireCode(t, codes.PermissionDenied, err, p)
		} else if p.method.Name() != "DiffCandidate" { // A candidate is its creator's.
			require.NoError(t, err, p)
		}
		if answer, err := leafops.call(p.method, p.request); p.filtered {
			require.NoError(t, err, p)
			require.NotContains(t, answer, "spine", p)
		} else {
			requireCode(t, codes.PermissionDenied, err, p)
			if !strings.Contains(p.request, "spine") {
				require.NotContains(t, err.Error(), "spine", p)
			}
		}
	}
	requireHiddenLikeAbsent(t, leafops)
	listed := 0
	for _, method := range admin.methods() {
		_, err := nobody.call(method, "")
		if method.Parent() == "grpc.health.v1.Health" {
			require.NoError(t, err, method)
			continue
		}
		requireCode(t, codes.Unauthenticated, err, method)
		if !strings.HasPrefix(string(method), "grpc.reflection.") {
			require.True(t, probed[method], "add %s to methodProbes", method)
			listed++
		}
	}
	require.Len(t, probed, listed)
	require.Equal(t, log, admin.must(managementService+"Log", ""), "a write got through")
	require.Contains(t, admin.must(managementService+"DiffCandidate", fmt.Sprintf("candidate:%q", candidate)), "spine-draft")
}

// requireHiddenLikeAbsent takes a caller who may not read spine1, the only target with role=core.
func requireHiddenLikeAbsent(t *testing.T, c textClient) {
	const g, m = gnmiService, managementService
	changes := `request:'{"changes":{"TARGET":{"delete":["/system"]}}}' `
	candidate := regexp.MustCompile(`id:\s+(".*?")`).FindStringSubmatch(c.must(m+"BeginCandidate", ""))[1]
	for _, p := range []methodProbe{
		{method: g + "Get", request: `prefix{target:"TARGET"}`},
		{method: g + "Subscribe", request: `subscribe{mode:ONCE prefix{target:"TARGET"} subscription{}}`},
		{method: g + "Set", request: `delete{target:"leaf1"} delete{target:"TARGET"}`},
		{method: g + "Set", request: `delete{target:"TARGET"} delete{target:"z*"}`},
		{method: m + "Submit", request: changes},
		{method: m + "Submit", request: `request:'{"sync":["TARGET"]}'`},
		{method: m + "Submit", request: `request:'{"restore":2,"targets":["TARGET"]}'`},
		{method: m + "DryRun", request: changes},
		{method: m + "WriteCandidate", request: changes + "candidate:" + candidate},
		{method: m + "Log", request: `filter{target:"TARGET"}`},
		{method: m + "Get", request: `targets:"TARGET"`},
		{method: m + "Blame", request: `targets:"TARGET"`},
		{method: m + "Diff", request: `from:1 to:2 targets:"TARGET"`},
		{method: m + "Export", request: `targets:"TARGET"`},
		{method: m + "DryRun", request: `request:'{"intent":"x","config":{"TARGET":{"/system/config/hostname":"x"}}}'`},
		{method: m + "Targets", request: `targets:"TARGET"`},
		{method: m + "Drift", request: `targets:"TARGET"`},
	} {
		refusal := func(target string) string {
			_, err := c.call(p.method, strings.ReplaceAll(p.request, "TARGET", target))
			require.Error(t, err, p)
			return strings.ReplaceAll(err.Error(), target, "TARGET")
		}
		require.Equal(t, refusal("role=none"), refusal("role=core"), p)
		require.Equal(t, refusal("spine2"), refusal("spine1"), p)
	}
}

func TestSecurityKeepsSecrets(t *testing.T) {
	bed := startSecured(t, testbed.Target{
		Name: "leaf2", Device: simulator.Options{Username: "lockstep", Password: "another"}, Settings: `username: lockstep, password: "${DEVICE_PASSWORD}"`,
	})
	admin, leafops := bed.user(t, "admin"), bed.user(t, "leafops")
	const set, planted = gnmiService + "Set", "planted"
	// With leaf1 among its targets, leafops sees the transaction.
	both := func(leaf, value string) string {
		return fmt.Sprintf(`prefix{elem{name:"system"} elem{name:"config"}} update{path{target:"spine1" elem{name:%q}} val{string_val:%q}}
			update{path{target:"leaf1" elem{name:%[1]q}} val{string_val:"open"}}`, leaf, value)
	}
	admin.must(set, both("login-banner", "planted-valid"))
	_, err := admin.call(set, both("hostname", "planted invalid!"))
	require.ErrorContains(t, err, "planted invalid!", "the caller sees its own value")
	require.NoError(t, bed.Devices["spine1"].Inject(simulator.Fault{
		Kind: simulator.Refuse, Value: "planted-refused", Text: "will not take planted-refused from " + devicePassword,
	}))
	_, err = admin.call(set, both("motd-banner", "planted-refused"))
	require.ErrorContains(t, err, "planted-refused")
	require.NotContains(t, err.Error(), devicePassword)
	_, err = admin.call(gnmiService+"Get", `prefix{target:"leaf2"} type:STATE`)
	requireCode(t, codes.Unavailable, err, "a wrong device password")
	require.NotContains(t, err.Error(), planted)

	others := leafops.must(managementService+"Log", "") + admin.must(managementService+"Targets", "")
	for index := 1; index <= 3; index++ {
		others += leafops.must(managementService+"Show", fmt.Sprintf("index:%d edits:true", index))
		answer, err := leafops.call(managementService+"Wait", fmt.Sprintf("index:%d", index))
		others += answer + status.Convert(err).Message()
	}
	// Each place must show something that belongs there, or the search would prove nothing.
	for place, found := range map[string]struct{ text, expected string }{
		"what another caller sees": {others, "failed"},
		"Temporal's histories":     {workflowHistories(t, bed.Addresses().Temporal, 3), "spine1"},
		"the metrics":              {scrapeMetrics(t, bed.Addresses().HTTP), "lockstep_"},
		"the server's log":         {bed.Log(), "spine1"},
	} {
		require.Contains(t, found.text, found.expected, place)
		require.NotContains(t, found.text, planted, place)
	}
	bed.Stop()
	files, err := filepath.Glob(filepath.Join(bed.Data(), "*.db*"))
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		secret := planted
		if strings.HasPrefix(filepath.Base(file), "lockstep") {
			secret = "-password" // The store has the values, but no credentials.
		}
		require.False(t, strings.Contains(string(data), secret), file)
	}
}

// workflowHistories returns all that Temporal has on every workflow, once so many transactions have ended there.
func workflowHistories(t *testing.T, address string, transactions int) (text string) {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	temporal := workflowservice.NewWorkflowServiceClient(conn)
	list := func(query string) (*workflowservice.ListWorkflowExecutionsResponse, error) {
		return temporal.ListWorkflowExecutions(t.Context(), &workflowservice.ListWorkflowExecutionsRequest{Namespace: "default", Query: query})
	}
	var all *workflowservice.ListWorkflowExecutionsResponse
	testbed.Eventually(t, func() error {
		ended, err := list(`WorkflowType = "Transaction" AND ExecutionStatus != "Running"`)
		if len(ended.GetExecutions()) < transactions {
			return fmt.Errorf("%d have ended: %w", len(ended.GetExecutions()), err)
		}
		all, err = list("")
		return err
	})
	for _, e := range all.Executions {
		history, err := temporal.GetWorkflowExecutionHistory(t.Context(), &workflowservice.GetWorkflowExecutionHistoryRequest{Namespace: "default", Execution: e.Execution})
		require.NoError(t, err)
		require.Empty(t, history.NextPageToken)
		text += prototext.Format(e) + prototext.Format(history)
	}
	return text
}

func scrapeMetrics(t *testing.T, address string) string {
	resp, err := http.Get("http://" + address + "/metrics")
	require.NoError(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return string(body)
}

func TestSecurityRefusesToListenBeyondLoopback(t *testing.T) {
	// The test holds the port, so the server could not open it to the network even if it tried.
	held, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer held.Close()
	everywhere := fmt.Sprintf("0.0.0.0:%d", held.Addr().(*net.TCPAddr).Port)
	for _, flag := range []string{"--listen", "--temporal-listen", "--ui-listen"} {
		bed := testbed.New(t, testbed.Options{})
		r := testbed.Exec(t, nil, testbed.Binary(t), testbed.Override([]string{"serve", "--config", bed.ConfigFile(), "--data", bed.Data(),
			"--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0", "--temporal-listen", "127.0.0.1:0", "--ui-listen", ""}, flag, everywhere)...)
		require.Equal(t, 1, r.Status, flag)
		require.Contains(t, r.Stderr, "--allow-insecure", flag)
	}
}
