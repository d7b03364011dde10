package console

import (
	"context"
	"fmt"
	"html"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
)

func nextPage(t *testing.T, page string) string {
	found := regexp.MustCompile(`href="([^"]*)" rel="next"`).FindStringSubmatch(page)
	require.NotNil(t, found, page)
	return html.UnescapeString(found[1])
}

func TestLongWorkComesLater(t *testing.T) {
	n := startNetwork(t, size{targets: 100, transactions: 10, leaves: 4000})
	// Another console on the same store is what another node is.
	moveToAnotherNode := func() { n.serve(slog.New(slog.DiscardHandler)) }

	t.Run("a search is whole, and its links start afresh", func(t *testing.T) {
		v := n.view("/targets/t0?search=ETH000999%5D/config/m")
		assert.True(t, v.later)
		assert.Contains(t, v.Body.String(), "1 leaf found")
		assert.NotContains(t, v.Body.String(), "run=")
	})

	t.Run("the pages of a preview are of the same diffs", func(t *testing.T) {
		second := nextPage(t, n.get("/changes/review?draft=PASTED"))
		assert.False(t, n.view(second).later, "the dry run is not repeated")
		moveToAnotherNode()
		assert.Contains(t, n.get(second), "101–200 of 4,000")

		n.apply("meanwhile", map[change.Target]leaf.Diff{"t4": {
			{Path: "/interfaces/interface[name=eth000000]/config/name", New: `"eth000000"`}, {Path: "/interfaces/interface[name=eth000000]/name", New: `"eth000000"`},
		}})
		moveToAnotherNode()
		v := n.view(second)
		assert.Equal(t, http.StatusConflict, v.Code)
		assert.Regexp(t, `(?s)The diffs have changed.*1–100 of 3,998`, v.Body.String())
		assert.Contains(t, n.get(nextPage(t, v.Body.String())), "101–200 of 3,998")
	})

	t.Run("nobody gets another's result or file", func(t *testing.T) {
		wide, pasted := nextPage(t, n.get("/changes/review?revert=2")), nextPage(t, n.get("/changes/review?draft=PASTED"))
		n.user = half
		defer func() { n.user = admin }()
		assert.Equal(t, http.StatusForbidden, n.view(wide).Code)
		for _, path := range []string{pasted, "/changes/new?draft=PASTED", "/changes/file?draft=PASTED"} {
			v := n.view(path)
			assert.Equal(t, http.StatusNotFound, v.Code, path)
			assert.NotContains(t, v.Body.String(), "eth000001", path)
		}
	})

	t.Run("a result does not outlast the label that gave the right to it", func(t *testing.T) {
		before := n.core.Inventory.Current()
		n.user = half
		defer func() { n.user = admin }()
		second := nextPage(t, n.get("/changes/review?revert=1"))
		require.Contains(t, n.get(second), "eth000030")

		t0 := n.config.Targets["t0"]
		t0.Labels = map[string]string{"role": "role1"}
		n.config.Targets["t0"] = t0
		after, err := inventory.Build(n.config, before)
		require.NoError(t, err)
		n.core.Inventory.Replace(after)
		defer n.core.Inventory.Replace(before)
		v := n.view(second)
		assert.Equal(t, http.StatusForbidden, v.Code)
		assert.NotContains(t, v.Body.String(), "eth000030")
	})

	t.Run("a file with a mistake comes back, however large", func(t *testing.T) {
		for _, size := range []int{longestShown, longestShown + 1, 2 * largestPage} {
			file := "mistake: " + strings.Repeat("'", size-len("mistake: "))
			draft := n.paste(file)
			v := n.view("/changes/review?draft=" + draft)
			assert.Equal(t, http.StatusBadRequest, v.Code)
			assert.Equal(t, size == longestShown, strings.Contains(html.UnescapeString(v.Body.String()), file))
			assert.Equal(t, size > longestShown, strings.Contains(v.Body.String(), "download it"))
			assert.True(t, n.call("/changes/file?draft="+draft, nil).Body.String() == file)
		}
	})

	t.Run("a value with a mistake comes back to its leaf", func(t *testing.T) {
		w := n.call("/targets/t0/leaf", url.Values{"path": {"/interfaces/interface[name=eth000001]/config/mtu"}, "value": {"70000"}})
		v := n.view(w.Header().Get("Location"))
		assert.Equal(t, http.StatusBadRequest, v.Code)
		assert.Regexp(t, `(?s)data-still.*70000 is outside.*New value.*\n70000</textarea>`, v.Body.String())
	})
}

func TestRightsOnAWideChangeAreJudgedInFull(t *testing.T) {
	n := startNetwork(t, size{targets: effort.Rows + 100, transactions: 10, leaves: 4})
	n.user = every
	assert.Contains(t, n.get("/transactions/2"), "Roll back…")
}

func TestJobs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j, started := newJobs(slog.New(slog.DiscardHandler)), make(chan context.Context, 2*jobsEach)
		hang := func(ctx context.Context) outcome {
			started <- ctx
			<-ctx.Done()
			return once(nil, ctx.Err())
		}
		ask := func(caller, key string, work func(context.Context) outcome) (handler, error) {
			defer synctest.Wait()
			request, end := context.WithCancel(t.Context())
			defer end()
			return j.ask(request, caller, key, work)
		}
		for n := range 2 * jobsEach {
			_, err := ask("ann", fmt.Sprint(n%jobsEach), hang)
			require.NoError(t, err)
		}
		require.Len(t, started, jobsEach, "asking again starts nothing")
		_, err := ask("ann", "more", hang)
		require.True(t, failure.OverLimit.Is(err))

		<-time.After(abandoned - time.Second)
		_, err = ask("ann", "0", hang)
		require.NoError(t, err)
		<-time.After(2 * time.Second)
		require.NoError(t, (<-started).Err(), "it outlives its requests while somebody asks")
		require.Error(t, (<-started).Err())
		result, err := ask("ann", "1", hang)
		require.NoError(t, err)
		require.Nil(t, result, "an abandoned job leaves no result, and starts again")

		bug := func(context.Context) outcome { panic("bug") }
		for _, done := range []bool{false, true, false} { // A single page is shown once.
			result, err := ask("bob", "bug", bug)
			require.NoError(t, err)
			if require.Equal(t, done, result != nil); done {
				_, err = result(nil)
				require.ErrorContains(t, err, "met a bug")
			}
		}
		<-time.After(abandoned + time.Second)
		require.Empty(t, j.running)
	})
}
