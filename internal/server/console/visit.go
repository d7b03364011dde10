package console

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/gateway"
)

// visit is one request for a page. Its exported methods are for the templates.
type visit struct {
	*http.Request
	w http.ResponseWriter
	// values is the query and, of a POST, the form.
	values     url.Values
	identified bool

	// run names the task whose result is asked for. It is taken out of the address, so that links start afresh.
	run string
	// pinned holds the names and values that the links to a result's other pages need.
	pinned []string
	// refusal is what the page has to say beside a task's result.
	refusal error
}

// longestRun is more than any that the console gives out.
const longestRun = 64

func newVisit(w http.ResponseWriter, r *http.Request) *visit {
	v := &visit{Request: r, w: w, values: r.URL.Query()}
	if run := v.values.Get("run"); run != "" {
		v.values.Del("run")
		v.Request, v.run = r.Clone(r.Context()), run[:min(len(run), longestRun)]
		v.URL.RawQuery = v.values.Encode()
	}
	return v
}

func (v *visit) within(ctx context.Context) *visit {
	other := *v
	other.Request = v.WithContext(ctx)
	return &other
}

func (v *visit) checkText() error {
	texts := slices.Concat(slices.Concat(slices.Collect(maps.Values(v.values))...), []string{v.URL.Path})
	if slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) }) {
		return failure.Invalid.Errorf("the address or the form is not UTF-8")
	}
	return nil
}

// Value returns a parameter, without the space around it.
func (v *visit) Value(name string) string { return strings.TrimSpace(v.values.Get(name)) }

// number is nil for whatever is no number, since the usual page is then the most helpful answer.
func (v *visit) number(name string) *uint32 {
	n, err := strconv.ParseUint(v.Value(name), 10, 31)
	if err != nil {
		return nil
	}
	return new(uint32(n))
}

func (v *visit) offset() uint32 { return *cmp.Or(v.number("offset"), new(uint32)) }

// start is where a page begins, in a list that is too long to count.
func (v *visit) start() string { return v.values.Get("start") }

func index(text string) (uint64, error) {
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "#"), 10, 63)
	if err != nil {
		return 0, failure.Invalid.Errorf("%.40q is not the number of a transaction", text)
	}
	return n, nil
}

// moment reads a point in history as the command line does: 0 is the baseline, and nothing is now.
func (v *visit) moment(name string) (uint64, error) {
	switch text := v.Value(name); text {
	case "":
		return 0, nil
	case "0", gateway.BaselineWord:
		return uint64(change.Baseline), nil
	default:
		return index(text)
	}
}

// Caller returns the name of who is logged in, if anybody is.
func (v *visit) Caller() string { return auth.From(v.Context()).Name }

// Still reports whether asking for the page again would repeat an action or a dry run, so that it must not update by itself.
func (v *visit) Still() bool { return v.Method == http.MethodPost || v.URL.Path == reviewPath }

// HasSession reports whether there is a session to end.
func (v *visit) HasSession() bool {
	_, err := v.Cookie(auth.SessionCookie(v.Request))
	return err == nil
}

// requireWriter fails unless the caller may change some target.
func (v *visit) requireWriter() error { return auth.From(v.Context()).Require(auth.Write) }

// MayChange reports whether the caller may change these targets or, given none, any.
func (v *visit) MayChange(targets ...string) bool {
	caller := auth.From(v.Context())
	return v.requireWriter() == nil && !slices.ContainsFunc(targets, func(t string) bool { return !caller.CanWrite(change.Target(t)) })
}

func link(path string, query url.Values) string {
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// With returns the address of this page's first part, with some parameters changed: a name and a value for each.
func (v *visit) With(pairs ...string) string {
	query := v.URL.Query()
	query.Del("offset")
	query.Del("start")
	query.Del("before")
	for pair := range slices.Chunk(pairs, 2) {
		query.Set(pair[0], pair[1])
	}
	return link(v.URL.EscapedPath(), query)
}

// pager leads to the other pages of a list. Without a Total, it does not say where it is.
type pager struct {
	From, To, Total uint32
	First, Next     string
}

// Pager returns nil for a list that has only this page.
func (v *visit) Pager(page *browse.Page) *pager {
	later, more := page.GetOffset() > 0 || v.start() != "", page.GetNext() != 0 || page.GetStart() != ""
	if !later && !more {
		return nil
	}
	p := &pager{From: min(page.GetOffset()+1, page.GetTotal()), To: page.GetTotal(), Total: page.GetTotal()}
	with := func(pairs ...string) string { return v.With(append(pairs, v.pinned...)...) }
	if later {
		p.First = with("offset", "0")
	}
	if next := page.GetNext(); next != 0 {
		p.To, p.Next = next, with("offset", strconv.Itoa(int(next)), "start", page.GetStart())
	} else if more {
		p.Next = with("start", page.GetStart())
	}
	return p
}
