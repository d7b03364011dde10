package console

import (
	"encoding/json"
	"net/url"
	"strings"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

func (c *console) leafPage(v *visit, target, path string) (*page[*targetPage], error) {
	p, err := c.tab(v, target, "leaf")
	if err != nil {
		return nil, err
	}
	if p.Data.Tree, err = c.browse.Tree(v.Context(), &browse.TreeRequest{Target: target, Path: path}); err != nil {
		return nil, err
	}
	l := p.Data.Tree.GetNode().GetBlame().GetLeaf()
	if l == nil {
		return nil, failure.Invalid.Errorf("%.500s is not a leaf", path)
	}
	if !l.GetSecret() { // The mask must not be written back.
		p.Data.Text = typed(l.GetValue())
	}
	return p, nil
}

// typed returns a value as a person types it, or nothing for one so long that it may have been cut short.
func typed(value string) (text string) {
	if len(value) <= paging.LongestLeaf && json.Unmarshal([]byte(value), &text) != nil {
		return value
	}
	return text
}

func (c *console) leaf(v *visit) (reply, error) {
	return c.leafPage(v, v.PathValue("name"), v.Value("path"))
}

func (c *console) editLeaf(v *visit) (reply, error) {
	p, err := c.leafPage(v, v.PathValue("name"), v.Value("path"))
	if err != nil {
		return nil, err
	}
	l, text := p.Data.Tree.GetNode().GetBlame().GetLeaf(), strings.ReplaceAll(v.values.Get("value"), "\r\n", "\n")
	edit := change.Change{Delete: []string{l.GetPath()}}
	if v.Value("delete") == "" {
		parse := change.ParseValue
		if strings.HasPrefix(l.GetValue(), `"`) { // Text stays text, even in brackets.
			parse = change.ParseScalar
		}
		edit = change.Change{Update: change.Assignments{{Path: l.GetPath()}}}
		edit.Update[0].Value, err = parse(text)
	}
	var file []byte
	if err == nil {
		file, err = change.Request{Changes: map[change.Target]change.Change{change.Target(p.Title): edit}}.MarshalJSON()
	}
	var next reply
	if err == nil {
		next, err = c.reviewOf(v, file, url.Values{"on": {p.Title}, "leaf": {l.GetPath()}})
	}
	if p.Data.Text = text; err != nil {
		return p.despite(err)
	}
	return next, nil
}

// leafAgain returns to the form from which a request came, with the value that was typed there.
func (c *console) leafAgain(v *visit, r change.Request, why error) (reply, error) {
	p, err := c.leafPage(v, v.Value("on"), v.Value("leaf"))
	if err != nil {
		return c.editorDespite(v, why)
	}
	for _, a := range r.Changes[change.Target(p.Title)].Update {
		p.Data.Text = typed(string(a.Value))
	}
	return p.despite(why)
}
