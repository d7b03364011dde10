package console

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/effort"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/server/paging"
)

// task is work that grows with a device, a change or the log. No page waits for it: the first answer says that it is being done,
// and gives an address with a run, which has the result once there is one.
type task struct {
	in           section
	title, doing string
	work         func(*visit) outcome
}

// working is the page that stands in for a task's.
type working struct{ Doing, Address string }

// key names the job for a visit. Each caller has their own, so an address that is shared shows nobody what another may see.
func (v *visit) key() string {
	return fmt.Sprintf("%s %q %s", auth.From(v.Context()).Standing(), v.run, v.With("seen", ""))
}

func (c *console) later(v *visit, t task) (reply, error) {
	if v.refusal != nil {
		return c.atOnce(v, t)
	}
	v.run = cmp.Or(v.run, rand.Text())
	apart := *v
	apart.w = nil
	result, err := c.jobs.ask(v.Context(), v.Caller(), v.key(), func(ctx context.Context) outcome { return t.work(apart.within(ctx)) })
	if err != nil {
		return nil, err
	} else if result != nil {
		return result(v)
	}
	query := v.URL.Query()
	query.Set("run", v.run)
	p := show("working", t.in, t.title, working{Doing: t.doing, Address: link(v.URL.EscapedPath(), query)})
	p.status = http.StatusAccepted
	v.w.Header().Set("Location", p.Data.Address)
	return p, nil
}

// atOnce answers a form that was refused with how things stand now. It waits for the task, as it has for the action.
func (c *console) atOnce(v *visit, t task) (reply, error) {
	v.run = rand.Text()
	o := t.work(v)
	if o.bytes > 0 {
		c.jobs.keep(v.key(), o)
	}
	return o.show(v)
}

// brisk serves a page that is usually quick. If one of its reads turns out to be long, it becomes a task.
func (c *console) brisk(h handler) handler {
	return func(v *visit) (reply, error) {
		if v.run == "" {
			if answer, err := h(v.within(effort.Ask(v.Context()))); !effort.Exceeded(err) {
				return answer, err
			}
		}
		return c.later(v, task{title: "One moment", doing: "Lockstep has much to look through for this page.", work: func(v *visit) outcome { return once(h(v)) }})
	}
}

var errOtherDiffs = failure.Precondition.Errorf("The diffs have changed since you saw their first page. This is what would happen now, from the start.")

// turnsPageOf reports whether the visit may have any page of the diffs with a digest. If it has come by a link from
// other diffs, it is told so, and must get the first page.
func (v *visit) turnsPageOf(digest string) bool {
	if cmp.Or(v.Value("seen"), digest) == digest {
		return true
	}
	v.refusal = cmp.Or(v.refusal, errOtherDiffs)
	return false
}

// pinning is a reply whose links to its other pages keep some parameters: a name and a value for each.
type pinning struct {
	reply
	pairs []string
}

func (p pinning) send(c *console, v *visit) {
	v.pinned = p.pairs
	p.reply.send(c, v)
}

// paged returns the outcome for diffs with a digest, which may be empty. All of their pages come from this one run or,
// where that is not kept, from one with the same digest.
func paged(diffs *paging.Diffs, digest string, show func(*visit, *browse.Parts) (reply, error)) outcome {
	return outcome{bytes: 1 + diffs.Bytes, show: func(v *visit) (reply, error) {
		offset := v.offset()
		if !v.turnsPageOf(digest) {
			offset = 0
		}
		answer, err := show(v, diffs.Page(offset))
		return pinning{answer, []string{"run", v.run, "seen", digest}}, err
	}}
}
