// Package console tests the web console in Chromium, and the HTTP API, against the real binary.
package console

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// plantedSecret is the password on every device.
const plantedSecret = "hunter2"

func passwordOf(user string) string { return user + "'s password" }

// users gives alice and bob every right. vera may read, blind may do so without secrets, and lena has only the leaves.
func users(t *testing.T) string {
	config := "auth:\n  users:\n"
	for user, role := range map[string]string{
		"alice": `read_write: ["*"]`, "bob": `read_write: ["*"]`, "vera": `read_only: ["*"]`,
		"blind": `read_only: ["*"], hide_secrets: true`, "lena": `read_write: ["role=leaf"]`,
	} {
		hash, err := bcrypt.GenerateFromPassword([]byte(passwordOf(user)), bcrypt.MinCost)
		require.NoError(t, err)
		config += fmt.Sprintf("    %s: {password_hash: %q, %s}\n", user, hash, role)
	}
	return config
}

// fabric describes a bed with a console, and with so many leaves and spines.
func fabric(t *testing.T, leaves, spines int) testbed.Options {
	dir, err := filepath.Abs("testdata")
	require.NoError(t, err)
	o := testbed.Options{Model: testbed.Model{Dir: dir, Modules: []string{"switch"}}, Config: users(t), Flags: []string{"--console-listen", "127.0.0.1:0"}}
	for role, count := range map[string]int{"leaf": leaves, "spine": spines} {
		for n := 1; n <= count; n++ {
			name := fmt.Sprint(role, n)
			var ports []string
			for port := range 24 {
				ports = append(ports, fmt.Sprintf(`{"name": "eth%d", "config": {"mtu": 1500, "enabled": true}}`, port))
			}
			o.Targets = append(o.Targets, testbed.Target{
				Name: name, Settings: fmt.Sprintf("labels: {role: %s, site: %s}", role, []string{"fra", "ams"}[n%2]),
				Device: simulator.Options{NoJournal: true, Config: fmt.Appendf(nil, `{"system": {"config": {"hostname": %q, "password": %q}}, "interfaces": {"interface": [%s]}}`,
					name, plantedSecret, strings.Join(ports, ","))},
			})
		}
	}
	return o
}

// client calls the console's port as a script does. It keeps cookies.
type client struct {
	t *testing.T
	*http.Client
	bed *testbed.Bed
	// user, if set, is sent with its password.
	user string
}

func as(t *testing.T, bed *testbed.Bed, user string) client {
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	return client{t: t, Client: &http.Client{Jar: jar, Timeout: testbed.Patience}, bed: bed, user: user}
}

type answer struct {
	*http.Response
	text string
}

// call takes a verb and a path, a body, and the names and values of headers.
func (c client) call(line, body string, headers ...string) answer {
	c.t.Helper()
	verb, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), verb, c.bed.Addresses().Console+path, strings.NewReader(body))
	require.NoError(c.t, err)
	if c.user != "" {
		r.SetBasicAuth(c.user, passwordOf(c.user))
	}
	for n := 0; n < len(headers); n += 2 {
		r.Header.Set(headers[n], headers[n+1])
	}
	r.Host = r.Header.Get("Host")
	response, err := c.Do(r)
	require.NoError(c.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(c.t, err)
	return answer{response, string(text)}
}

// expect is call, and requires a status.
func (c client) expect(status int, line, body string, headers ...string) answer {
	c.t.Helper()
	a := c.call(line, body, headers...)
	require.Equal(c.t, status, a.StatusCode, "%s: %.3000s", line, a.text)
	return a
}

func (c client) get(path string) string {
	c.t.Helper()
	return c.expect(http.StatusOK, "GET "+path, "").text
}

// apply returns the index of a change.
func (c client) apply(file string) int {
	c.t.Helper()
	var tx struct{ Index int }
	require.NoError(c.t, json.Unmarshal([]byte(c.expect(http.StatusOK, "POST /api/v1/transactions", file).text), &tx))
	return tx.Index
}

// await waits until a page has a text.
func (c client) await(path, text string) {
	c.t.Helper()
	testbed.Eventually(c.t, func() error {
		if page := c.get(path); !strings.Contains(page, text) {
			return fmt.Errorf("%s lacks %q: %.3000s", path, text, page)
		}
		return nil
	})
}

func (c client) awaitReady() {
	c.t.Helper()
	c.await("/api/v1/browse/targets?limit=1", fmt.Sprintf(`"counts":[{"state":"ready","count":%d}]`, len(c.bed.Devices)))
}

func setText(target, path, value string) string {
	return fmt.Sprintf("changes:\n  %q:\n    update:\n      %q: %s\n", target, path, value)
}
