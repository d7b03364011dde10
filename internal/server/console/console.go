// Package console serves the web console. It is a client of the gRPC server like any other, so it decides nothing:
// it only leaves out the buttons that would be refused.
package console

import (
	"embed"
	"errors"
	"html/template"
	"log/slog"
	"maps"
	"net/http"
	"net/url"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/gateway"
	"github.com/lockstep-config/lockstep/internal/store"
)

//go:embed templates static
var files embed.FS

// Options say what a console works with.
type Options struct {
	gateway.Backend
	// Drafts keeps the files that people paste.
	Drafts *store.Store
	// Workflows, followed by a workflow's ID, is its page in Temporal's UI. Empty means that none is known.
	Workflows string
	Log       *slog.Logger
}

type console struct {
	Options
	management api.ManagementClient
	browse     browse.BrowseClient
	jobs       *jobs
	templates  map[string]*template.Template
}

// New returns the handler of the console's port, which has the HTTP API too. Put hostcheck before it.
func New(o Options) (http.Handler, error) {
	c := &console{Options: o, management: api.NewManagementClient(o.Conn), browse: browse.NewBrowseClient(o.Conn), jobs: newJobs(o.Log)}
	calls, err := gateway.New(o.Backend)
	if err = errors.Join(err, c.parseTemplates()); err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("/api/", calls)
	mux.HandleFunc("GET /static/{file}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=86400") // A page asks for each with the digest of them all.
		http.ServeFileFS(w, r, files, "static/"+r.PathValue("file"))
	})
	for pattern, h := range map[string]handler{
		"GET /login": c.loginPage, "POST /login": c.logIn, "POST /logout": c.logOut,
		"GET /login/oidc": c.beginFlow, "GET " + callbackPath: c.endFlow,
	} {
		mux.Handle(pattern, c.serve(h, false))
	}
	for pattern, h := range c.pages() {
		mux.Handle(pattern, c.serve(h, true))
	}
	return protect(mux), nil
}

var errNoPage = failure.NotFound.Errorf("There is no page at this address.")

func (c *console) pages() map[string]handler {
	return map[string]handler{
		"GET /{$}":                           c.brisk(c.overview),
		"GET /targets":                       c.brisk(c.targets),
		"GET /targets/{name}":                c.brisk(c.target),
		"GET /targets/{name}/history":        c.brisk(c.history),
		"GET /targets/{name}/drift":          c.targetDrift,
		"GET /targets/{name}/leaf":           c.brisk(c.leaf),
		"POST /targets/{name}/leaf":          c.editLeaf,
		"GET /transactions":                  c.brisk(c.log),
		"GET /transactions/{index}":          c.brisk(c.transaction),
		"GET /transactions/{index}/confirm":  c.brisk(c.reviewConfirm),
		"POST /transactions/{index}/confirm": c.confirm,
		"GET /rollouts":                      c.brisk(c.rollouts),
		"GET /rollouts/{name}":               c.brisk(c.rollout),
		"GET /rollouts/{name}/{action}":      c.reviewSteering,
		"POST /rollouts/{name}/{action}":     c.steer,
		"GET /intents":                       c.brisk(c.intents),
		"GET /intents/{name}":                c.brisk(c.intent),
		"GET /drift":                         c.brisk(c.drift),
		"GET /drift/check":                   c.checkDrift,
		"GET /changes/new":                   c.editor,
		"POST /changes/new":                  c.paste,
		"GET /changes/file":                  c.download,
		"GET /changes/review":                c.review,
		"POST /changes/review":               c.submit,
		"/":                                  func(*visit) (reply, error) { return nil, errNoPage },
	}
}

// handler answers a visit. Its error becomes a page.
type handler func(*visit) (reply, error)

// serve reads a request. Unless the page is for logging in, it first identifies the caller.
func (c *console) serve(h handler, identified bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := newVisit(w, r)
		answer, err := c.answer(v, h, identified)
		if identified && gateway.StatusOf(err) == http.StatusUnauthorized && !v.identified && c.offersLogin() {
			back := url.Values{}
			if r.Method == http.MethodGet && v.URL.RequestURI() != "/" {
				back.Set("next", v.URL.RequestURI())
			}
			answer = redirect(link("/login", back))
		} else if err != nil {
			answer = problem(err)
		}
		answer.send(c, v)
	})
}

func (c *console) answer(v *visit, h handler, identified bool) (reply, error) {
	if identified {
		ctx, err := c.Guard.Admit(v.Request)
		if err != nil {
			return nil, err
		}
		v.Request, v.identified = v.WithContext(ctx), true
	}
	if v.Method == http.MethodPost {
		body, done, err := c.Intake.ReadBody(v.w, v.Request)
		if err != nil {
			return nil, err
		}
		defer done()
		form, err := url.ParseQuery(string(body))
		if err != nil {
			return nil, failure.Invalid.Errorf("the form is malformed: %w", err)
		}
		maps.Copy(v.values, form)
	}
	if err := v.checkText(); err != nil {
		return nil, err
	}
	return h(v)
}
