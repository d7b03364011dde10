package console

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	banner   = "/system/config/login-banner"
	hostname = "/system/config/hostname"
	mtu      = "/interfaces/interface[name=eth23]/config/mtu"
)

func TestInChromium(t *testing.T) {
	o := fabric(t, 2, 1)
	o.Config += "approvals: [{targets: [role=spine], approvers: [vera], exempt: [alice]}]\n"
	bed := testbed.Start(t, o)
	alice, leaf1, leaf2 := as(t, bed, "alice"), bed.Devices["leaf1"], bed.Devices["leaf2"]
	alice.awaitReady()
	tab := startBrowser(t, bed.Addresses().Console)
	step := func(name string, do func(*testing.T, browser)) {
		if !t.Run(name, func(t *testing.T) {
			alice.t = t
			do(t, browser{t, tab.ctx, tab.home})
		}) {
			t.FailNow() // Each builds on those before it.
		}
	}
	write := func(b browser, file string) {
		b.open("/changes/new")
		b.fill("file", file)
		b.follow("Preview")
	}
	applied := func(b browser) {
		b.until(`document.querySelector("#transaction .heading .state")?.innerText === "applied"`)
	}

	step("a shared link leads through the login", func(_ *testing.T, b browser) {
		b.open("/transactions?user=alice")
		b.fill("username", "alice")
		b.fill("password", "wrong")
		b.follow("Log in")
		b.see("wrong username or password")
		b.logIn("alice")
		b.see("No transaction matches")
	})

	step("a change is shown, applied and rolled back", func(t *testing.T, b browser) {
		write(b, setText("role=leaf", mtu, "70000"))
		b.see("70000")
		b.fill("file", setText("role=leaf", banner, `"<script>document.title = 'x'</script>"`))
		b.follow("Preview")
		b.see("2 leaves on 2 targets will change", "leaf1, leaf2", "<script>")
		require.Empty(t, leaf1.Leaf(banner))
		b.fill("message", "<b>Greet</b>")
		b.follow("Apply")
		applied(b)
		b.see("<b>Greet</b>", "Validated", "Committed", "Accepted")
		require.Contains(t, leaf2.Leaf(banner), "script")
		b.follow("Roll back")
		b.see("2 leaves on 2 targets will change")
		b.follow("Roll back")
		applied(b)
		require.Empty(t, leaf2.Leaf(banner))
	})

	step("a refused change is undone", func(t *testing.T, b browser) {
		require.NoError(t, leaf2.Inject(simulator.Fault{Kind: simulator.Refuse, Path: banner, Text: "no room for a banner"}))
		defer leaf2.ClearFaults()
		write(b, setText("role=leaf", banner, "hello"))
		b.follow("Apply")
		b.see("failed", "no room for a banner", "undone")
		require.Empty(t, leaf1.Leaf(banner))
		b.follow("Log")
		b.follow("Failed")
		b.see("no room for a banner")
		require.NotContains(t, b.text(), "Greet")
	})

	step("a leaf is edited in the tree, and confirmed", func(t *testing.T, b browser) {
		b.open("/targets/leaf1")
		b.see("The name of the device, without its domain.", "(secret)")
		b.press("interfaces")
		b.see("interface[name=eth23]")
		b.open("/targets/leaf1?search=ETH23%5D/config/m")
		b.follow(mtu)
		b.fill("value", "9000")
		b.follow("Preview")
		b.fill("confirm_within", "10m")
		b.follow("Apply")
		b.follow("Confirm…")
		b.see("mtu 9000")
		b.follow("Confirm")
		applied(b)
		require.Equal(t, "9000", leaf1.Leaf(mtu))
		b.open("/targets/leaf1/history?from=0")
		b.see("mtu 1500", "mtu 9000")
	})

	step("only what was shown is applied", func(t *testing.T, b browser) {
		write(b, setText("leaf1", hostname, "mine"))
		as(t, bed, "bob").apply(setText("leaf1", hostname, "theirs"))
		b.follow("Apply")
		b.see("Nothing was applied", `"theirs"`)
		require.Equal(t, `"theirs"`, leaf1.Leaf(hostname))
		b.follow("Apply")
		applied(b)
		require.Equal(t, `"mine"`, leaf1.Leaf(hostname))
	})

	step("drift appears by itself, and has two answers", func(t *testing.T, b browser) {
		b.open("/")
		b.see("Nothing needs a person now")
		require.NoError(t, leaf1.Alter(hostname, `"by-hand"`))
		alice.get("/api/v1/drift")
		b.follow("Compare")
		b.follow("Sync")
		require.NoError(t, leaf1.Alter(hostname, `"again"`))
		b.follow("Sync")
		b.see("Nothing was applied", `"again"`)
		b.follow("Sync")
		applied(b)
		require.Equal(t, `"mine"`, leaf1.Leaf(hostname))

		require.NoError(t, leaf1.Alter(hostname, `"kept"`))
		b.open("/drift")
		b.follow("Check every device")
		b.follow("Import")
		b.follow("Import")
		applied(b)
		require.Contains(t, alice.get("/api/v1/targets/leaf1/config?path="+hostname), `"kept"`)
	})

	step("an overridden intent is synced", func(t *testing.T, b browser) {
		write(b, "intent: banner\nconfig:\n  role=leaf:\n    "+banner+": Welcome to ${target}\n")
		b.follow("Apply")
		applied(b)
		b.open("/targets/leaf2")
		b.see("intent banner")
		alice.apply(setText("leaf2", banner, "mine"))
		b.follow("Intents")
		b.follow("banner")
		b.see("overridden")
		b.follow("Sync")
		b.follow("Sync")
		applied(b)
		require.Equal(t, `"Welcome to leaf2"`, leaf2.Leaf(banner))
	})

	const waves = "rollout:\n  waves: [{targets: leaf1}, {targets: leaf2, approve: true}]\n  settle: 0s\n" +
		"  checks: [{path: '/interfaces/interface[name=*]/config/enabled', keeps: true}]\n"
	step("a second user approves a rollout", func(t *testing.T, b browser) {
		write(b, "message: In waves\n"+setText("role=leaf", hostname, "waved")+waves)
		b.see("Wave 2", "What the checks see now")
		b.follow("Start the rollout")
		b.see("needs approval", "Checks after batch 1")
		require.NotContains(t, b.text(), "Review and approve")
		require.Equal(t, `"leaf2"`, leaf2.Leaf(hostname))
		address := must(b, chromedp.Evaluate[string]("location.pathname"))

		b.logIn("vera")
		b.open(address)
		b.follow("See the diffs")
		b.see(`"waved"`)
		require.Zero(t, must(b, chromedp.Evaluate[int](`document.querySelectorAll("main button").length`)))
		digest := regexp.MustCompile(`"digest":"(\w+)"`).FindStringSubmatch(alice.get("/api/v1" + address))[1]
		for _, user := range []string{"vera", "alice"} {
			as(t, bed, user).expect(http.StatusForbidden, "POST "+address+"/approve", "digest="+digest)
		}

		b.logIn("bob")
		b.follow("In waves")
		b.follow("Review and approve")
		b.see(`"waved"`)
		b.follow("Approve")
		b.see("complete", "Approved by bob")
		require.Equal(t, `"waved"`, leaf2.Leaf(hostname))
		b.follow("Undo")
		b.see(`"kept"`, `"leaf2"`)
		b.follow("Undo")
		b.until(`document.querySelector(".heading .state").innerText === "undone"`)
		require.Equal(t, `"kept"`, leaf1.Leaf(hostname))
	})

	step("a rollout is paused, resumed and aborted", func(t *testing.T, b browser) {
		alice.expect(http.StatusOK, "POST /api/v1/rollouts", setText("role=leaf", hostname, "again")+waves, "Idempotency-Key", "team/second")
		b.open("/rollouts/team%2Fsecond")
		b.see("needs approval")
		b.follow("#")
		b.follow("team/second")
		as(t, bed, "bob").expect(http.StatusConflict, "POST /rollouts/team%2Fsecond/abort", "digest=earlier")
		b.follow("Resume")
		b.follow("Resume")
		b.follow("Pause")
		b.follow("Pause")
		b.follow("Abort")
		b.see(`"again"`, `"kept"`)
		b.follow("Abort")
		b.until(`document.querySelector(".heading .state").innerText === "undone"`)
		require.Equal(t, `"kept"`, leaf1.Leaf(hostname))
		require.Contains(t, alice.get("/api/v1/rollouts/team%2Fsecond"), `"settle":"0s"`)
	})

	step("a change that needs approval waits", func(t *testing.T, b browser) {
		write(b, setText("spine1", hostname, "guarded"))
		b.follow("Apply")
		b.see("needs approval from vera")
		b.logIn("vera")
		b.follow("Review")
		b.follow("Review and approve")
		b.follow("Approve")
		b.see("complete")
		require.Equal(t, `"guarded"`, bed.Devices["spine1"].Leaf(hostname))
		b.logIn("alice")
	})

	step("a read-only user changes nothing", func(t *testing.T, b browser) {
		latest := alice.apply(setText("spine1", banner, "x"))
		write(b, setText("leaf1", banner, "by vera"))
		form := must(b, chromedp.Evaluate[string](`new URLSearchParams(new FormData(document.getElementById("apply"))).toString()`))
		review := must(b, chromedp.Evaluate[string](`document.getElementById("apply").getAttribute("action")`))
		b.logIn("vera")
		for _, path := range []string{"/", fmt.Sprint("/transactions/", latest), "/intents/banner", "/targets/leaf1/leaf?path=" + url.QueryEscape(hostname)} {
			b.open(path)
			b.see("read-only")
			require.NotRegexp(t, "New change|Roll back|Sync|Preview", b.text())
		}
		b.open("/changes/new")
		b.see("vera may not change any target")
		for _, path := range []string{review, fmt.Sprint("/changes/review?revert=", latest), "/changes/new"} {
			as(t, bed, "vera").expect(http.StatusForbidden, "POST "+path, form)
		}
		require.Contains(t, alice.get("/api/v1/transactions?limit=1"), fmt.Sprintf(`"index":%d,`, latest))
	})
}
