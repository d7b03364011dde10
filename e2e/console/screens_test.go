package console

import (
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

var (
	screenshots = flag.String("screenshots", "", "a `folder` for a picture of every page, at both widths and in both themes")
	onlyScreens = flag.String("screens", "", "a `pattern` for the names of the pages to look at")
)

const checks = "  settle: 0s\n  timeout: 1s\n  checks: [{path: '/interfaces/interface[name=*]/config/enabled', keeps: true}]\n"

// busyDay gives a bed something for every page to show, and returns the pages by name.
func busyDay(t *testing.T, bed *testbed.Bed) map[string]string {
	alice, bob := as(t, bed, "alice"), as(t, bed, "bob")
	alice.awaitReady()
	alice.apply("message: Time servers and domains\nintent: ntp\nconfig:\n  \"*\":\n    /system/ntp/server: [192.0.2.10, 192.0.2.11]\n    /system/config/domain-name: ${labels.site}.example.net\n")
	jumbo := bob.apply(`message: Jumbo frames on the uplinks
changes:
  role=leaf:
    update:
      /interfaces/interface[name=eth0]/config: {mtu: 9000, description: to spine1}
      /interfaces/interface[name=eth1]/config: {mtu: 9000, description: to spine2}
`)
	domain := bob.apply(setText("leaf2", "/system/config/domain-name", "lab.example.net"))
	require.NoError(t, bed.Devices["spine2"].Inject(simulator.Fault{Kind: simulator.Refuse, Path: "/interfaces", Count: 1, Text: "MTU 9600 exceeds the line card's limit of 9216"}))
	failed := alice.expect(http.StatusUnprocessableEntity, "POST /api/v1/transactions",
		"message: Raise the MTU in the core\n"+setText("role=spine", "/interfaces/interface[name=eth0]/config/mtu", "9600"))
	bob.expect(http.StatusOK, "POST /api/v1/rollouts?id=unused-ports", "message: Shut unused ports\n"+setText("role=spine", "/interfaces/interface[name=eth9]/config/enabled", "false")+
		"rollout:\n  waves: [{targets: spine1}, {targets: '*'}]\n"+checks)
	alice.await("/api/v1/rollouts/unused-ports", `"status":"undone"`)
	bob.expect(http.StatusOK, "POST /api/v1/rollouts?id=banner", "message: New login banner\n"+setText("*", "/system/config/login-banner", "Authorized use only")+
		"rollout:\n  waves: [{targets: leaf1}, {targets: role=leaf, batch: 25%}, {targets: '*', batch: 1, approve: true}]\n"+checks)
	alice.await("/api/v1/rollouts/banner", `"status":"awaiting-approval"`)
	unconfirmed := bob.apply("message: Shut the old storage port\nconfirm_within: 10m\n" + setText("leaf1", "/interfaces/interface[name=eth7]/config/enabled", "false"))
	require.NoError(t, bed.Devices["leaf3"].Alter("/interfaces/interface[name=eth4]/config/enabled", "false"))
	require.NoError(t, bed.Devices["leaf3"].Alter("/interfaces/interface[name=eth4]/config/description", `"flapping, see ticket 4711"`))
	alice.get("/api/v1/drift?targets=leaf3")
	bed.Devices["leaf4"].Offline()
	alice.await("/api/v1/browse/targets?limit=1", `"unreachable"`)
	return map[string]string{
		"overview": "/", "targets": "/targets", "tree": "/targets/leaf2", "search": "/targets/leaf2?search=spine&at=2",
		"leaf":    "/targets/leaf2/leaf?path=" + url.QueryEscape("/interfaces/interface[name=eth0]/config/mtu"),
		"history": "/targets/leaf2/history?from=1", "differences": "/targets/leaf3/drift", "drift": "/drift",
		"log": "/transactions", "empty": "/transactions?user=nobody", "applied": fmt.Sprint("/transactions/", jumbo),
		"failed": failed.Header.Get("Location")[len("/api/v1"):], "confirm": fmt.Sprintf("/transactions/%d/confirm", unconfirmed),
		"intents": "/intents", "intent": "/intents/ntp", "editor": "/changes/new", "review": "/changes/review?revert=" + strconv.Itoa(domain),
		"rollouts": "/rollouts", "rollout": "/rollouts/banner", "canary": "/rollouts/unused-ports",
		"approve": "/rollouts/banner/approve", "abort": "/rollouts/banner/abort", "pause": "/rollouts/banner/pause",
		"conflict":   "/changes/review?revert=" + strconv.Itoa(jumbo),
		"superseded": "/changes/review?rollback=1", "missing": "/targets/leaf99", "login": "/login",
	}
}

// unnamed finds the controls that a screen reader could not name.
const unnamed = `[...document.querySelectorAll("a, button, input:not([type=hidden]), textarea")]
	.filter(c => !(c.labels?.[0] ?? c).textContent.trim()).map(c => c.outerHTML).join()`

func TestEveryPageFitsAPhone(t *testing.T) {
	o, widths := fabric(t, 4, 2), []int64{375}
	if *screenshots != "" {
		o, widths = fabric(t, 20, 4), []int64{1200, 375}
		o.Flags = append(o.Flags, "--ui-listen", "127.0.0.1:0")
	}
	bed := testbed.Start(t, o)
	pages := busyDay(t, bed)
	b := startBrowser(t, bed.Addresses().Console)
	b.open("/")
	b.logIn("alice")
	for _, width := range widths {
		must(b, chromedp.EmulateViewport(width, 640))
		for name, path := range pages {
			if regexp.MustCompile(*onlyScreens).MatchString(name) {
				b.open(path)
				b.inspect(name, width)
				refused := name == "conflict" || name == "missing"
				assert.Equal(t, refused, strings.Contains(b.text(), "Go to the overview"), "whether %s is an error page", name)
			}
		}
		b.open("/changes/new")
		b.fill("file", setText("role=spine", hostname, "core")+"rollout:\n  waves: [{targets: spine1}, {targets: '*', batch: 2}]\n"+checks)
		b.follow("Preview")
		b.see("Start the rollout")
		b.inspect("plan", width)
	}
}

func (b browser) inspect(name string, width int64) {
	assert.LessOrEqual(b.t, must(b, chromedp.Evaluate[int64]("document.documentElement.scrollWidth")), width, "%s scrolls sideways", name)
	assert.Empty(b.t, must(b, chromedp.Evaluate[string](unnamed)), name)
	assert.Equal(b.t, 1, must(b, chromedp.Evaluate[int](`document.querySelectorAll("h1").length`)), name)
	assert.NotContains(b.t, must(b, chromedp.Evaluate[string]("document.documentElement.outerHTML")), plantedSecret, name)
	if *screenshots != "" {
		b.photograph(fmt.Sprint(name, "-", width))
	}
}

func (b browser) photograph(name string) {
	for _, theme := range []string{"light", "dark"} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
			emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}})
		require.NoError(b.t, err)
		require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+theme+".png"), must(b, chromedp.FullScreenshot(100)), 0o600))
	}
}
