package console

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// browser is a tab of Chromium on one console. A script's error, or a breach of the content security policy, fails its test.
type browser struct {
	t    *testing.T
	ctx  context.Context
	home string
}

func startBrowser(t *testing.T, home string) browser {
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(sharedtest.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1200, 800), chromedp.StartTimeout(testbed.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // It does not start as root otherwise.
	}
	ctx, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var watching sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		watching.Wait()
	})
	require.NoError(t, chromedp.Do(ctx))
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			assert.False(t, m.IsException() || m.Source == "security", "%s", m)
		}
	})
	return browser{t: t, ctx: ctx, home: home}
}

func run[T any](b browser, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, testbed.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func must[T any](b browser, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := run(b, action)
	require.NoError(b.t, err)
	return result
}

// filledIn holds once a page has its content.
const filledIn = `!document.getElementById("working")`

func (b browser) open(path string) {
	b.t.Helper()
	must(b, chromedp.Navigate(b.home+path))
	b.until(filledIn)
}

func (b browser) text() string { return must(b, chromedp.Evaluate[string]("document.body.innerText")) }

// until waits for a condition in JavaScript, across any loads of pages.
func (b browser) until(condition string) {
	b.t.Helper()
	deadline := time.Now().Add(testbed.Patience)
	if last, ok := b.t.Deadline(); ok && last.Before(deadline) {
		deadline = last.Add(-5 * time.Second) // A test that times out leaves its browser and its server running.
	}
	for ; ; <-time.After(50 * time.Millisecond) {
		if holds, _ := run(b, chromedp.Evaluate[bool](`document.readyState === "complete" && Boolean(`+condition+")")); holds { // It fails while a page loads.
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s never held; the page says:\n%s", condition, b.text())
		}
	}
}

// see waits until the page shows some texts.
func (b browser) see(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until(fmt.Sprintf("document.body.innerText.includes(%q)", text))
	}
}

// press focuses the link, button or branch whose text starts so, and presses Enter. No test uses a mouse.
func (b browser) press(label string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`(control => (control?.focus(), control === document.activeElement))(
		[...document.querySelectorAll("a, button, summary")].find(c => c.checkVisibility() && c.innerText.trim().startsWith(%q)))`, label))
	must(b, chromedp.KeyEvent("\r"))
}

// follow is press for a control that leads to another page.
func (b browser) follow(label string) {
	b.t.Helper()
	must(b, chromedp.Evaluate[bool]("window.left = true"))
	b.press(label)
	b.until("!window.left && " + filledIn)
}

func (b browser) fill(name, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`(field => field && (field.value = %q, true))(document.querySelector('[name=%s]:not([type=hidden])'))`, text, name))
}

func (b browser) logIn(user string) {
	b.t.Helper()
	if strings.Contains(b.text(), "Log out") {
		b.follow("Log out")
	}
	b.fill("username", user)
	b.fill("password", passwordOf(user))
	b.follow("Log in")
	b.see("Log out")
}
