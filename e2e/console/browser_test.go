package console

import (
	"fmt"
	"net/http"
	"net/url"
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
	bed := testbed.Start(t, fabric(t, 2, 1))
	alice, leaf1, leaf2 := as(t, bed, "alice"), bed.Devices["leaf1"], bed.Devices["leaf2"]
	alice.awaitReady()
	tab := startBrowser(t, bed.Addresses().Console)
	step := func(name string, do func(*testing.T, browser)) {
		if !t.Run(name, func(t *testing.T) { do(t, browser{t, tab.ctx, tab.home}) }) {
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

	step("a read-only user changes nothing", func(t *testing.T, b browser) {
		latest := alice.apply(setText("spine1", banner, "x"))
		write(b, setText("leaf1", banner, "by vera"))
		form := must(b, chromedp.Evaluate[string](`new URLSearchParams(new FormData(document.getElementById("apply"))).toString()`))
		b.logIn("vera")
		for _, path := range []string{"/", fmt.Sprint("/transactions/", latest), "/intents/banner", "/targets/leaf1/leaf?path=" + url.QueryEscape(hostname)} {
			b.open(path)
			b.see("read-only")
			require.NotRegexp(t, "New change|Roll back|Sync|Preview", b.text())
		}
		b.open("/changes/new")
		b.see("vera may not change any target")
		as(t, bed, "vera").expect(http.StatusForbidden, "POST /changes", form)
		require.Contains(t, alice.get("/api/v1/transactions?limit=1"), fmt.Sprintf(`"index":%d,`, latest))
	})
}
