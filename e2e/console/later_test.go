package console

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestLongWorkInChromium(t *testing.T) {
	const ports = 2000
	bed := testbed.Start(t, fabric(t, 1, 0))
	alice, leaf1 := as(t, bed, "alice"), bed.Devices["leaf1"]
	alice.awaitReady()
	b := startBrowser(t, bed.Addresses().Console)
	b.open("/")
	b.logIn("alice")
	description := func(port int) string {
		return fmt.Sprintf("/interfaces/interface[name=port%d]/config/description", port)
	}

	// A file that is too large for a page comes back to the editor, and its diffs are paged.
	var file strings.Builder
	file.WriteString("changes:\n  leaf1:\n    update:\n")
	for n := range ports {
		fmt.Fprintf(&file, "      %s: to server %d\n", description(n), n)
	}
	b.open("/changes/new")
	b.fill("file", file.String()+"mistake: 1\n")
	b.follow("Preview")
	b.see("mistake")
	b.until(`document.getElementById("file").value.endsWith("to server 1999\nmistake: 1\n")`)
	b.fill("file", file.String())
	b.follow("Preview")
	b.see("4,000 leaves on 1 target will change")
	b.follow("Next page")
	b.see("101–200 of 4,000")
	b.follow("Apply")
	b.until(`document.querySelector("#transaction .heading .state")?.innerText === "applied"`)
	require.Equal(t, `"to server 1999"`, leaf1.Leaf(description(ports-1)))

	// A long search fills in, and then updates by itself like any page.
	b.open("/targets/leaf1?search=needle")
	b.see("Nothing matches")
	alice.apply(setText("leaf1", description(999), "a needle"))
	b.see("1 leaf found", "a needle")

	// Until its result comes, a page says what is being done.
	require.NoError(t, leaf1.Alter(hostname, `"by-hand"`))
	_, err := chromedp.Call(b.ctx, fetch.Enable, fetch.EnableParams{Patterns: []*fetch.RequestPattern{{URLPattern: "*run=*"}}}) // That holds them up.
	require.NoError(t, err)
	must(b, chromedp.Navigate(b.home+"/targets/leaf1/drift"))
	b.see("Lockstep is reading the device")
	b.until(`getComputedStyle(document.getElementById("working")).opacity === "1"`)
	b.inspect("working", 1200)
	_, err = chromedp.Call(b.ctx, fetch.Disable, struct{}{})
	require.NoError(t, err)
	b.see(`"by-hand"`)
	require.Empty(t, must(b, chromedp.Evaluate[string]("location.search")), "a reload reads the device again")

	// Without the script, the browser asks again by itself.
	_, err = chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	require.NoError(t, err)
	b.open("/targets/leaf1/drift")
	b.see(`"by-hand"`)
	require.Contains(t, must(b, chromedp.Evaluate[string]("location.search")), "run=")
}
