package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/server/gateway"
)

// reply is a page or a redirect.
type reply interface{ send(*console, *visit) }

type redirect string

func (to redirect) send(_ *console, v *visit) {
	http.Redirect(v.w, v.Request, string(to), http.StatusSeeOther)
}

// section is an entry of the navigation.
type section string

const (
	inOverview section = "Overview"
	inTargets  section = "Targets"
	inLog      section = "Log"
	inRollouts section = "Rollouts"
	inIntents  section = "Intents"
	inDrift    section = "Drift"
)

// page is a template with what it shows.
type page[Data any] struct {
	*visit
	template string
	status   int
	Title    string
	Section  section
	// Problem is why the page lacks what was asked for.
	Problem string
	Data    Data
}

func show[Data any](template string, in section, title string, data Data) *page[Data] {
	return &page[Data]{template: template, Section: in, Title: title, Data: data}
}

// despite has a page with a form say what is wrong with what was typed into it. err may be nil.
func (p *page[Data]) despite(err error) (reply, error) {
	if effort.Exceeded(err) {
		return nil, err
	} else if err != nil {
		p.note(err)
	}
	return p, nil
}

func (p *page[Data]) note(err error) {
	p.status, p.Problem = gateway.StatusOf(err), status.Convert(err).Message()
}

func problem(err error) reply {
	p := show("problem", "", cmp.Or(http.StatusText(gateway.StatusOf(err)), "Canceled"), struct{}{})
	p.note(err)
	return p
}

func (p *page[Data]) send(c *console, v *visit) {
	p.visit = v
	var out bytes.Buffer
	if err := c.templates[p.template].Execute(&out, p); err != nil {
		c.Log.Error("cannot render a page of the console", "page", p.template, "cause", err)
		http.Error(v.w, "The page met a bug in Lockstep; the server's log has the details.", http.StatusInternalServerError)
		return
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(cmp.Or(p.status, http.StatusOK))
	_, _ = out.WriteTo(v.w) // If the browser has gone, there is nobody to tell.
}

// parseTemplates joins each page with the layout, and with the pieces that pages share.
func (c *console) parseTemplates() error {
	digest := sha256.New()
	err := fs.WalkDir(files, "static", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var text []byte
			text, err = files.ReadFile(name)
			digest.Write(text)
		}
		return err
	})
	if err != nil {
		return err
	}
	version := fmt.Sprintf("%.6x", digest.Sum(nil))
	shared, err := template.New("layout.html").Funcs(functions).
		Funcs(template.FuncMap{"static": func(name string) string { return "/static/" + name + "?" + version }}).
		ParseFS(files, "templates/layout.html", "templates/pieces.html")
	if err != nil {
		return err
	}
	names, err := fs.Glob(files, "templates/pages/*.html")
	c.templates = map[string]*template.Template{}
	for n := 0; n < len(names) && err == nil; n++ {
		var own *template.Template
		if own, err = shared.Clone(); err == nil {
			c.templates[strings.TrimSuffix(path.Base(names[n]), ".html")], err = own.ParseFS(files, names[n])
		}
	}
	return err
}
