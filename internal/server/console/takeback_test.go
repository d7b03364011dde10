package console

import (
	"fmt"
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/store"
)

func TestAnUndoIsPaged(t *testing.T) {
	n := startNetwork(t, size{targets: 300, transactions: 10, leaves: 400})
	n.trouble()
	n.complete()
	// leaving follows the pages, and returns the values that they take off the devices, which are the targets' names.
	leaving := func(t *testing.T, path string) (names []change.Target) {
		for {
			page := n.get(path)
			require.NotContains(t, page, "<ins>")
			for _, found := range regexp.MustCompile(`<del>.*?description</i> &#34;(t\d+)`).FindAllStringSubmatch(page, -1) {
				names = append(names, change.Target(found[1]))
			}
			if !strings.Contains(page, `rel="next"`) {
				return names
			}
			path = nextPage(t, page)
		}
	}

	t.Run("each diff comes once, in reverse", func(t *testing.T) {
		for name := range n.batchSizes() {
			assert.ElementsMatch(t, n.names, leaving(t, "/rollouts/sent-"+name+"/undo"), name)
		}
	})

	t.Run("no page is worked out later, once the rollout is known", func(t *testing.T) {
		for _, p := range sentPages {
			n.get(p.path)
			assert.False(t, n.view(p.path).later, p.path)
		}
	})

	t.Run("a limited role gets all of its targets, and hears of no other", func(t *testing.T) {
		n.user = half
		defer func() { n.user = admin }()
		var own []change.Target
		for k, name := range n.names {
			if k%4 == 0 || k%4 == 3 {
				own = append(own, name)
			}
		}
		for name := range n.batchSizes() {
			assert.ElementsMatch(t, own, leaving(t, "/rollouts/sent-"+name+"/undo"), name)
			page := n.get("/rollouts/sent-" + name + "/undo?offset=49")
			assert.Contains(t, own, change.Target(regexp.MustCompile(`start=\d+%2F(t\d+)`).FindStringSubmatch(html.UnescapeString(page))[1]))
			assert.NotContains(t, page, `name="digest"`)
		}
	})

	t.Run("a link from other diffs leads to the first page", func(t *testing.T) {
		const path = "/rollouts/sent-all/undo"
		diffs := regexp.MustCompile(`<del>.*?</del>`)
		first := n.get(path)
		assert.Contains(t, first, "The rollout has 300 targets")
		second := nextPage(t, first)
		require.Contains(t, second, "seen=")
		require.NotEqual(t, diffs.FindAllString(first, -1), diffs.FindAllString(n.get(second), -1))
		v := n.view(strings.Replace(second, "seen=", "seen=other", 1))
		assert.Equal(t, http.StatusConflict, v.Code)
		assert.Contains(t, v.Body.String(), "The diffs have changed")
		assert.Equal(t, diffs.FindAllString(first, -1), diffs.FindAllString(v.Body.String(), -1))
		assert.Equal(t, second, nextPage(t, v.Body.String()))
	})

	t.Run("of a rollout that has failed, only what is left is shown", func(t *testing.T) {
		var left []change.Target
		_, _, err := n.core.Store.StepRollout(t.Context(), "sent-singly", func(r store.Rollout) error {
			r.Status, r.Backward, r.Current, left = change.RolloutFailed, true, 0, nil
			for at := range r.Batches {
				b := r.Batch(at)
				if b.State = change.BatchUndone; at%5 == 2 {
					b.State, left = change.BatchLeft, append(left, b.Targets...)
				}
			}
			return nil
		})
		require.NoError(t, err)
		assert.ElementsMatch(t, left, leaving(t, "/rollouts/sent-singly/undo"))
	})

	t.Run("a start that no link has is refused", func(t *testing.T) {
		for _, start := range []string{"t1", "-1/t1", "100/t1", "1/%00", "99999999999999999999/t1"} {
			assert.Equal(t, http.StatusBadRequest, n.view(fmt.Sprint("/rollouts/sent-all/undo?start=", start)).Code, start)
		}
	})
}
