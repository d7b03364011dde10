package console

import (
	"cmp"
	"crypto/rand"
	"net/url"
)

// longestShown is the size of the largest file that the editor's page holds. The script fetches a larger one.
// HTML takes up to five bytes for one.
const longestShown = 80 << 10

type editor struct {
	File string
	// Apart is the size of a file that is too large for the page.
	Apart int
}

func (c *console) editor(v *visit) (reply, error) {
	if err := v.requireWriter(); err != nil {
		return nil, err
	}
	return c.editorDespite(v, nil)
}

func (c *console) editorDespite(v *visit, why error) (reply, error) {
	p := show("editor", "", "New change", editor{})
	if v.Value("draft") == "" {
		return p, nil
	}
	file, size, err := c.Drafts.ShortDraft(v.Context(), v.Caller(), v.Value("draft"), longestShown)
	if p.Data.File = string(file); size > longestShown {
		p.Data.Apart = size
	}
	return p.despite(cmp.Or(why, err))
}

func (c *console) paste(v *visit) (reply, error) {
	next, err := c.reviewOf(v, []byte(v.values.Get("file")), url.Values{})
	if err != nil && v.MayChange() {
		return show("editor", "", "New change", editor{File: v.values.Get("file")}).despite(err) // It is kept nowhere else.
	}
	return next, err
}

// reviewOf keeps a file as a draft, and leads to its review.
func (c *console) reviewOf(v *visit, file []byte, query url.Values) (reply, error) {
	if err := v.requireWriter(); err != nil {
		return nil, err
	}
	query.Set("draft", rand.Text())
	return redirect(link(reviewPath, query)), c.Drafts.AddDraft(v.Context(), v.Caller(), query.Get("draft"), file)
}

// attachment is a file that a browser saves, and never shows.
type attachment []byte

func (file attachment) send(_ *console, v *visit) {
	v.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	v.w.Header().Set("Content-Disposition", `attachment; filename="change.yaml"`)
	_, _ = v.w.Write(file) // If the browser has gone, there is nobody to tell.
}

func (c *console) download(v *visit) (reply, error) {
	file, err := c.Drafts.Draft(v.Context(), v.Caller(), v.Value("draft"))
	return attachment(file), err
}
