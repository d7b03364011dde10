package console

import (
	"bufio"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestHTTP(t *testing.T) {
	o := fabric(t, 2, 1)
	o.Config += "limits: {request_size: 200000}\n"
	bed := testbed.Start(t, o)
	as(t, bed, "alice").awaitReady()
	const submit = "POST /api/v1/transactions"

	t.Run("a change file in, plain JSON out", func(t *testing.T) {
		c := as(t, bed, "alice")
		file := "\ufeff" + strings.ReplaceAll(setText("role=leaf", mtu, "9000"), "\n", "\r\n")
		assert.Contains(t, c.expect(http.StatusOK, "POST /api/v1/dry-run", file).text, `"old":1500,"new":9000`)
		for range 2 {
			a := c.expect(http.StatusOK, submit, file, "Idempotency-Key", "jumbo", "Content-Type", "application/x-www-form-urlencoded")
			assert.Contains(t, a.text, `{"index":1,"id":"jumbo","kind":"change","status":"applied","caller":"alice",`)
			assert.Equal(t, "/api/v1/transactions/1", a.Header.Get("Location"))
		}
		assert.Equal(t, "9000", bed.Devices["leaf2"].Leaf(mtu))
		c.expect(http.StatusConflict, submit, setText("leaf1", banner, "other"), "Idempotency-Key", "jumbo")
		c.apply(`{"changes": {"spine1": {"update": {"/system/ntp/server": ["a", "b"]}}}}`)
		assert.Contains(t, c.get("/api/v1/transactions/2?edits=true"), `"old":null,"new":["a","b"]`)
		assert.Contains(t, c.get("/api/v1/transaction?id=jumbo"), `"index":1,`)
		assert.Contains(t, c.get("/api/v1/diff?from=baseline&targets=leaf1"), `"old":1500,"new":9000`)
		assert.NotContains(t, c.get("/api/v1/transactions?target=leaf1&status=applied&since=2020-01-01T00:00:00Z"), "spine1")
	})

	t.Run("statuses", func(t *testing.T) {
		c := as(t, bed, "alice")
		assert.Contains(t, c.expect(http.StatusBadRequest, submit, "changes:\n  leaf1:\n    updat: {}").text, "body:3")
		assert.Contains(t, c.expect(http.StatusBadRequest, submit, setText("leaf1", mtu, "70000")).text, `"status":"aborted"`)
		assert.Contains(t, c.expect(http.StatusBadRequest, submit+"?dry_run=true", setText("leaf1", banner, "x")).text, "unknown parameter")
		c.expect(http.StatusBadRequest, submit, "")
		c.expect(http.StatusBadRequest, submit, setText("leaf1", banner, "!env HOME"))
		c.expect(http.StatusBadRequest, "GET /api/v1/transactions/one", "")
		c.expect(http.StatusNotFound, "GET /api/v1/transactions/999", "")
		c.expect(http.StatusNotFound, "GET /api/v1/nothing", "")
		c.expect(http.StatusMethodNotAllowed, "GET /api/v1/reload", "")
		c.expect(http.StatusRequestEntityTooLarge, submit, setText("leaf1", banner, strings.Repeat("x", 200_000)))
		c.expect(http.StatusOK, "POST /api/v1/dry-run", setText("leaf1", banner, strings.Repeat("x", 100_000)))

		require.NoError(t, bed.Devices["leaf1"].Inject(simulator.Fault{Kind: simulator.Refuse, Count: 1, Text: "it clashes with " + plantedSecret}))
		assert.Regexp(t, `clashes.*"status":"failed"`, c.expect(http.StatusUnprocessableEntity, submit, setText("leaf1", banner, "x")).text)
		require.NoError(t, bed.Devices["leaf2"].Inject(simulator.Fault{Kind: simulator.Hang}))
		at := c.expect(http.StatusAccepted, submit+"?until=committed", setText("leaf2", banner, "x")).Header.Get("Location")
		bed.Devices["leaf2"].ClearFaults()
		assert.Contains(t, c.get(at+"/wait"), `"status":"applied"`)
	})

	t.Run("candidates and streams", func(t *testing.T) {
		c := as(t, bed, "alice")
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, bed.Addresses().Console+"/api/v1/follow?caller=alice&path="+hostname, nil)
		require.NoError(t, err)
		r.SetBasicAuth("vera", passwordOf("vera"))
		following, err := c.Do(r)
		require.NoError(t, err)
		defer following.Body.Close()

		var candidate struct{ ID string }
		require.NoError(t, json.Unmarshal([]byte(c.expect(http.StatusOK, "POST /api/v1/candidates", `{"message": "drafted"}`).text), &candidate))
		c.expect(http.StatusOK, "POST /api/v1/candidates/"+candidate.ID+"/changes", setText("leaf1", hostname, "draft"))
		assert.Contains(t, c.get("/api/v1/candidates/"+candidate.ID+"/diff"), `"new":"draft"`)
		c.expect(http.StatusOK, submit+"?candidate="+candidate.ID, "")
		lines := bufio.NewScanner(following.Body)
		for range 2 {
			require.True(t, lines.Scan())
		}
		assert.Contains(t, lines.Text(), `"message":"drafted"`)
	})

	t.Run("every call is guarded", func(t *testing.T) {
		var description struct {
			Paths map[string]map[string]json.RawMessage
		}
		nobody := as(t, bed, "")
		require.NoError(t, json.Unmarshal([]byte(nobody.get("/api/v1/openapi.json")), &description))
		require.Greater(t, len(description.Paths), 20)
		for path, verbs := range description.Paths {
			for verb := range verbs {
				line := strings.ToUpper(verb) + " " + regexp.MustCompile(`\{.*?\}`).ReplaceAllString(path, "1")
				nobody.expect(http.StatusUnauthorized, line, "")
				// A reader can be named as an approver, so approving and aborting depend on the rollout.
				if verb != "get" && !regexp.MustCompile(`/(approve|abort)$`).MatchString(path) {
					as(t, bed, "vera").expect(http.StatusForbidden, line, "")
				}
			}
		}
		as(t, bed, "mallory").expect(http.StatusUnauthorized, "GET /api/v1/targets", "")
	})

	t.Run("roles and secrets", func(t *testing.T) {
		alice, lena, blind := as(t, bed, "alice"), as(t, bed, "lena"), as(t, bed, "blind")
		for _, path := range []string{"/", "/targets", "/transactions", "/api/v1/targets"} {
			assert.Contains(t, alice.get(path), "spine1") // This also has the server keep what alice may see.
			assert.NotContains(t, lena.get(path), "spine1", path)
		}
		for _, path := range []string{"/targets/spine1", "/transactions/2", "/api/v1/browse/targets/spine1/tree"} {
			alice.get(path)
			lena.expect(http.StatusForbidden, "GET "+path, "")
		}
		for _, path := range []string{"/api/v1/targets/leaf1/config", "/api/v1/transactions?status=failed", "/transactions?status=failed"} {
			assert.Contains(t, alice.get(path), plantedSecret)
			assert.NotContains(t, blind.get(path), plantedSecret, path)
		}
		changed := alice.expect(http.StatusOK, submit, setText("leaf1", "/system/config/password", plantedSecret+"-new")).Header.Get("Location")
		for _, path := range []string{changed[len("/api/v1"):], "/targets/leaf1", "/targets/leaf1/history?from=0", "/targets/leaf1/leaf?path=/system/config/password"} {
			assert.Contains(t, alice.get(path), "(secret)", path)
			assert.NotContains(t, alice.get(path), plantedSecret+"-new", path)
		}
		assert.Contains(t, alice.get("/targets/leaf1?search=hunter"), "Nothing matches")
	})

	t.Run("other sites are kept out", func(t *testing.T) {
		c, file := as(t, bed, "alice"), setText("leaf1", banner, "from another site")
		c.expect(http.StatusForbidden, "GET /", "", "Host", "other.example")
		for _, line := range []string{submit, "POST /changes/new", "POST /login", "GET /drift/check", "GET /api/v1/drift", "GET /changes/review?sync=leaf1", "GET /"} {
			c.expect(http.StatusForbidden, line, file, "Origin", "https://other.example")
			c.expect(http.StatusForbidden, line, file, "Origin", "http://127.0.0.1:1")
			c.expect(http.StatusForbidden, line, file, "Sec-Fetch-Site", "same-site")
		}
		for path, status := range map[string]int{
			"/targets": http.StatusOK, "/api/v1/openapi.json": http.StatusOK,
			"/api/v1/drift": http.StatusForbidden, "/drift/check": http.StatusForbidden, "/drift/check?run=1": http.StatusForbidden,
		} {
			c.expect(status, "GET "+path, "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
			c.expect(http.StatusForbidden, "POST "+path, "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
		}
		assert.Contains(t, c.call("GET /", "").Header.Get("Content-Security-Policy"), "default-src 'none'")
	})
}
