package console

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// call makes one request. With a form, it is a POST.
func (n *network) call(path string, form url.Values) *httptest.ResponseRecorder {
	w, method := httptest.NewRecorder(), http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	r := httptest.NewRequestWithContext(n.tb.Context(), method, strings.NewReplacer(n.places...).Replace(path), strings.NewReader(form.Encode()))
	r.SetBasicAuth(n.user, password)
	n.console.ServeHTTP(w, r)
	return w
}

// paste returns the name of the draft that a file becomes.
func (n *network) paste(file string) string {
	w := n.call("/changes/new", url.Values{"file": {file}})
	require.Equal(n.tb, http.StatusSeeOther, w.Code)
	return strings.TrimPrefix(w.Header().Get("Location"), reviewPath+"?draft=")
}

// view is a page, as it has come.
type view struct {
	*httptest.ResponseRecorder
	// later is set if it was not in the first answer.
	later bool
	// answer is how long the first answer took, or the last if that took longer. ready is the time until the last had come.
	answer, ready time.Duration
}

// view asks for a page until it is worked out, as the script does.
func (n *network) view(path string) (v view) {
	began := time.Now()
	for asked := began; ; asked = time.Now() {
		v.ResponseRecorder = n.call(path, nil)
		if v.ready = time.Since(began); !v.later || v.Code != http.StatusAccepted {
			v.answer = max(v.answer, time.Since(asked))
		}
		require.Less(n.tb, v.Body.Len(), largestPage, path)
		if v.Code != http.StatusAccepted {
			return v
		}
		require.Less(n.tb, v.ready, testbed.Patience, path)
		path, v.later = v.Header().Get("Location"), true
		<-time.After(max(time.Millisecond, v.ready/10))
	}
}

func (n *network) get(path string) string {
	v := n.view(path)
	require.Equal(n.tb, http.StatusOK, v.Code, "%s: %s", path, v.Body)
	return v.Body.String()
}
