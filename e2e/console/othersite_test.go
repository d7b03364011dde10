package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// The other site is on another port of the same host, so the browser sends the session's cookie along.
func TestAnotherSiteCanOnlyLink(t *testing.T) {
	bed := testbed.Start(t, fabric(t, 1, 0))
	alice := as(t, bed, "alice")
	alice.awaitReady()
	b := startBrowser(t, bed.Addresses().Console)
	b.open("/")
	b.logIn("alice")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<html><img src="%s/api/v1/drift"><a href="%[1]s/targets/leaf1/drift">Look</a>`, b.home)
	}))
	defer other.Close()

	require.NoError(t, bed.Devices["leaf1"].Alter(hostname, `"by-hand"`))
	must(b, chromedp.Navigate(other.URL))
	b.see("Look")
	const drifted = "/api/v1/browse/targets?state=drifted"
	require.NotContains(t, alice.get(drifted), "leaf1", "no device has been read")
	must(b, chromedp.Evaluate[bool](`document.querySelector("a").click(), true`))
	b.see(`"by-hand"`)
	require.Contains(t, alice.get(drifted), "leaf1")
}
