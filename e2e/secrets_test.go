package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// plantedSecret is part of every secret in the vault.
const plantedSecret = "hunter2"

// startVault starts a server with two administrators: keeper, and blind, who has hide_secrets.
func startVault(t *testing.T) securedBed {
	ca := certtest.NewCA(t)
	own := ca.Issue(t, "lockstep")
	hash, err := bcrypt.GenerateFromPassword([]byte(userPassword), bcrypt.MinCost)
	require.NoError(t, err)
	bed := testbed.New(t, testbed.Options{
		Targets: []testbed.Target{{Name: "leaf1"}, {Name: "leaf2", Settings: "persistent: false"}},
		Model:   testbed.Model{Dir: filepath.Join(sharedtest.Root(), "e2e", "testdata", "vault"), Modules: []string{"test-vault"}},
		Config: fmt.Sprintf(`
tls: {cert: %q, key: %q}
auth:
  users:
    keeper: {password_hash: %q, read_write: ["*"]}
    blind: {password_hash: %[3]q, read_write: ["*"], hide_secrets: true}`, own.CertFile, own.KeyFile, hash),
	})
	editConfig(t, bed, "main: {", "main: {secrets: [/system/config/community], ")
	require.NoError(t, bed.Devices["leaf1"].Alter("/system/config/password", `"hunter2-baseline"`))
	bed.Start()
	return securedBed{Bed: bed, ca: ca}
}

func editConfig(t *testing.T, bed *testbed.Bed, old, replacement string) {
	text, err := os.ReadFile(bed.ConfigFile())
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(bed.ConfigFile(), []byte(strings.Replace(string(text), old, replacement, 1)), 0o600))
}

// told returns all that a call gives: its answers and its error.
func (c textClient) told(method protoreflect.FullName, request string) string {
	answers, err := c.call(method, request)
	return fmt.Sprint(answers, err)
}

// revealingProbes are calls that give a secret to a caller without hide_secrets. CANDIDATE stands for the caller's own.
// Transaction 1 has set the secrets, 3 is one that the device refused, and leaf2 has lost its password.
func revealingProbes() []methodProbe {
	const g, m, o = gnmiService, managementService, onosPackage
	const erase = `request:'{"changes":{"leaf1":{"delete":["/system"]}}}' `
	probes := []methodProbe{
		{method: m + "Get"}, {method: m + "Get", request: "at:1"}, {method: m + "Get", request: "at:18446744073709551615"},
		{method: m + "Get", request: "candidate:CANDIDATE"},
		{method: m + "Blame"}, {method: m + "Log"}, {method: m + "Follow", request: "after:2"},
		{method: m + "Show", request: "index:1 edits:true"}, {method: m + "Show", request: "index:3"}, {method: m + "Wait", request: "index:3"},
		{method: m + "Diff", request: "from:18446744073709551615 to:1"}, {method: m + "Drift"},
		{method: m + "DryRun", request: erase}, {method: m + "DryRun", request: `request:'{"sync":["leaf2"]}' sets:true`},
		{method: m + "DryRun", request: `request:'{"rollback":1}' sets:true`}, {method: m + "DryRun", request: `request:'{"import":["leaf2"]}'`},
		{method: m + "DryRun", request: `request:"{}" candidate:CANDIDATE sets:true`},
		{method: m + "PreviewWrite", request: erase + "candidate:CANDIDATE"}, {method: m + "DiffCandidate", request: "candidate:CANDIDATE"},
		{method: m + "Submit", request: `request:'{"changes":{"leaf1":{"update":{"/system/config/hostname":"bad"}}}}'`},
		{method: g + "Set", request: systemSetText("leaf1", "hostname", "bad")},
		{method: o + "TransactionService.GetTransaction", request: "index:1"}, {method: o + "TransactionService.GetTransaction", request: "index:3"},
		{method: o + "TransactionService.ListTransactions"}, {method: o + "TransactionService.WatchTransactions"},
		{method: o + "ConfigurationService.GetConfiguration", request: `configuration_id:"leaf1-main-1.0.0"`},
		{method: o + "ConfigurationService.ListConfigurations"}, {method: o + "ConfigurationService.WatchConfigurations"},
		{method: o + "ConfigAdminService.LeafSelectionQuery", request: `target:"leaf1" selectionPath:"/system/config/active"`},
	}
	now := time.Now().UnixNano()
	for _, encoding := range []string{"JSON", "JSON_IETF", "PROTO"} {
		common := `prefix{target:"leaf1"} encoding:` + encoding
		for _, rest := range []string{"type:ALL", "type:CONFIG", "type:STATE", `path{elem{name:"..."} elem{name:"community"}}`} {
			probes = append(probes, methodProbe{method: g + "Get", request: common + " " + rest})
		}
		for _, list := range []string{
			"mode:ONCE}", "mode:POLL}", fmt.Sprintf("mode:ONCE} extension{history{snapshot_time:%d}}", now),
			fmt.Sprintf("mode:STREAM} extension{history{range{start:%d end:%d}}}", now-int64(time.Hour), now),
		} {
			probes = append(probes, methodProbe{method: g + "Subscribe", request: "subscribe{subscription{} " + common + " " + list})
		}
	}
	return probes
}

func TestHideSecrets(t *testing.T) {
	const g, m = gnmiService, managementService
	bed := startVault(t)
	keeper, blind, leaf1 := bed.user(t, "keeper"), bed.user(t, "blind"), bed.Devices["leaf1"]
	keeper.must(m+"Submit", `request:'{"changes":{"leaf1":{"update":{"/system/config":{"hostname":"open","password":"hunter2-a",`+
		`"community":"hunter2-b","shared-key":["hunter2-c"],"active":"hunter2-c"}}}}}'`)
	keeper.must(g+"Set", systemSetText("leaf2", "password", "hunter2-d"))
	require.NoError(t, leaf1.Inject(simulator.Fault{Kind: simulator.Refuse, Value: "bad", Text: "it clashes with hunter2-a"}))
	require.Contains(t, keeper.told(g+"Set", systemSetText("leaf1", "hostname", "bad")), plantedSecret)
	require.NoError(t, bed.Devices["leaf2"].Alter("/system/config/password", ""))

	requireHidden := func(t *testing.T, ask func(textClient) string, what any) {
		t.Helper()
		assert.Contains(t, ask(keeper), plantedSecret, "%v proves nothing", what)
		hidden := ask(blind)
		assert.NotContains(t, hidden, plantedSecret, what)
		assert.Regexp(t, `\(secret\)|\(withheld`, hidden, what)
	}
	requireHiddenIn := func(t *testing.T, method protoreflect.FullName, request string) {
		t.Helper()
		requireHidden(t, func(c textClient) string { return c.told(method, request) }, string(method)+" "+request)
	}
	// inCandidate makes a call while the caller has a candidate with a secret in it.
	inCandidate := func(c textClient, call func(joined textClient, id string) string) string {
		id := regexp.MustCompile(`id:\s+"(.*?)"`).FindStringSubmatch(c.must(m+"BeginCandidate", ""))[1]
		defer c.must(m+"AbortCandidate", fmt.Sprintf("candidate:%q", id))
		joined := c
		joined.md = metadata.Join(c.md, metadata.Pairs("lockstep-candidate", id))
		joined.must(g+"Set", systemSetText("leaf1", "password", "hunter2-draft"))
		return call(joined, id)
	}

	t.Run("answers", func(t *testing.T) {
		for _, p := range revealingProbes() {
			if !strings.Contains(p.request, "CANDIDATE") {
				requireHiddenIn(t, p.method, p.request)
				continue
			}
			requireHidden(t, func(c textClient) string {
				return inCandidate(c, func(_ textClient, id string) string {
					return c.told(p.method, strings.Replace(p.request, "CANDIDATE", `"`+id+`"`, 1))
				})
			}, p)
		}
		requireHidden(t, func(c textClient) string {
			return inCandidate(c, func(joined textClient, _ string) string { return joined.told(g+"Get", `prefix{target:"leaf1"}`) })
		}, "a candidate's Get")
		require.Contains(t, blind.must(m+"Get", ""), "open")
		require.Contains(t, blind.must(g+"Get", `prefix{target:"leaf1"} type:STATE`), "open")
	})

	t.Run("every method", func(t *testing.T) {
		for _, method := range blind.methods() {
			answer := blind.told(method, "")
			assert.NotContains(t, answer, plantedSecret, method)
			assert.NotContains(t, answer, "may not have this answer", "%s has a field that nobody has judged", method)
		}
		require.NotContains(t, blind.must(m+"Verify", "trace:true"), plantedSecret)
	})

	t.Run("streams", func(t *testing.T) {
		for n, mode := range []string{"ON_CHANGE encoding:PROTO", "SAMPLE encoding:JSON_IETF"} {
			mode, encoding, _ := strings.Cut(mode, " ")
			requireHidden(t, func(c textClient) string {
				return c.subscribe(fmt.Sprintf(`subscribe{prefix{target:"leaf2"} %s subscription{mode:%s path{elem{name:"..."} elem{name:"community"}}}}`, encoding, mode), func() {
					keeper.must(g+"Set", systemSetText("leaf2", "community", fmt.Sprint("hunter2-", n, c.md["username"])))
				})
			}, mode)
		}
	})

	t.Run("a mask is not written back", func(t *testing.T) {
		_, err := blind.call(g+"Set", systemSetText("leaf1", "password", api.Mask))
		requireCode(t, codes.InvalidArgument, err, "Set")
		_, err = blind.call(m+"Submit", `request:'{"changes":{"leaf1":{"replace":{"/system/config":{"password":"(secret)"}}}}}'`)
		requireCode(t, codes.InvalidArgument, err, "Submit")
		require.ErrorContains(t, err, "hidden from you")
	})

	t.Run("a reader cannot guess", func(t *testing.T) {
		filtered := func(guess string) string {
			return strings.ReplaceAll(blind.told(m+"Log", fmt.Sprintf(`filter{path:"/system/config[password=%s]"}`, guess)), guess, "GUESS")
		}
		require.Equal(t, filtered("wrong"), filtered("hunter2-a"))
	})

	t.Run("texts", func(t *testing.T) {
		broken := blind.told(g+"Set", systemSetText("leaf1", "password", "hunter2-weak"))
		require.Contains(t, broken, "the secret breaks")
		require.NotContains(t, broken, plantedSecret)

		require.NoError(t, leaf1.Inject(simulator.Fault{Kind: simulator.FailGet, Code: codes.InvalidArgument, Text: "cannot print hunter2-a"}))
		requireHiddenIn(t, g+"Get", `prefix{target:"leaf1"} type:STATE`)
		requireHiddenIn(t, g+"Subscribe", `subscribe{prefix{target:"leaf1"} subscription{path{elem{name:"system"} elem{name:"state"}}}}`)
		requireHiddenIn(t, m+"Drift", `targets:"leaf1"`)
		requireHidden(t, func(c textClient) string { return c.warnings(systemSetText("leaf1", "hostname", c.md["username"][0])) }, "a Set's trailer")

		leaf2 := bed.Devices["leaf2"]
		require.NoError(t, leaf2.Inject(simulator.Fault{Kind: simulator.Refuse, Text: "hunter2-d is too short"}))
		leaf2.RestartEmpty()
		testbed.Eventually(t, func() error {
			if listed := keeper.must(m+"Targets", `targets:"leaf2"`); !strings.Contains(listed, plantedSecret) {
				return fmt.Errorf("no refusal in %s", listed)
			}
			return nil
		})
		requireHiddenIn(t, m+"Targets", `targets:"leaf2"`)
	})

	t.Run("onos-config's Get", func(t *testing.T) {
		editConfig(t, bed.Bed, "tls:", "onos: {compatible_get: true}\ntls:")
		keeper.must(m+"Reload", "")
		requireHiddenIn(t, g+"Get", `prefix{target:"leaf1"} type:CONFIG path{elem{name:"system"} elem{name:"config"} elem{name:"password"}}`)
	})
}

// subscribe returns what a stream sends until, after a change, it has had an update of both configuration and state.
func (c textClient) subscribe(request string, change func()) (all string) {
	ctx, cancel := c.context()
	defer cancel()
	var first gnmi.SubscribeRequest
	require.NoError(c.t, prototext.Unmarshal([]byte(request), &first))
	stream, err := gnmi.NewGNMIClient(c.conn).Subscribe(ctx)
	require.NoError(c.t, err)
	require.NoError(c.t, stream.Send(&first))
	for since := ""; !strings.Contains(since, `"config"`) || !strings.Contains(since, `"state"`); {
		resp, err := stream.Recv()
		require.NoError(c.t, err)
		if all += prototext.Format(resp); resp.GetSyncResponse() {
			change()
		}
		_, since, _ = strings.Cut(all, "sync_response")
	}
	return all
}

func (c textClient) warnings(set string) string {
	ctx, cancel := c.context()
	defer cancel()
	var req gnmi.SetRequest
	require.NoError(c.t, prototext.Unmarshal([]byte(set), &req))
	var trailer metadata.MD
	_, err := gnmi.NewGNMIClient(c.conn).Set(ctx, &req, grpc.Trailer(&trailer))
	require.NoError(c.t, err)
	return strings.Join(trailer.Get(extension.WarningKey), "\n")
}
