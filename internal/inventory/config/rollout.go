package config

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/protocol/notice"
)

// Oversight is who must approve changes, who is told of trouble, and what checks may ask.
type Oversight struct {
	Approvals []Approval
	Webhooks  []Webhook
	Rollouts  Rollouts
}

// Approval demands one for every change to some targets.
type Approval struct {
	// Targets has entries like those of a Role.
	Targets []string `yaml:"targets"`
	// Approvers names callers. With none, it is whoever may change the targets.
	Approvers []string `yaml:"approvers" empty:"name callers, or leave the key out to let anybody approve who may change the targets"`
	// Exempt names the callers whose changes need no approval.
	Exempt []string `yaml:"exempt"`
}

// Webhook is a receiver of notices.
type Webhook struct {
	URL string `yaml:"url"`
	// Secret signs each post.
	Secret string `yaml:"secret"`
	// Events limits what it is told.
	Events []notice.Event `yaml:"events" empty:"list events, or leave the key out for all"`
}

// Key identifies the webhook in the store, which must not hold its URL: that is often a credential.
func (w Webhook) Key() string {
	sum := sha256.Sum256([]byte(w.URL))
	return hex.EncodeToString(sum[:16])
}

// Wants reports whether the webhook is told of an event.
func (w Webhook) Wants(e notice.Event) bool {
	return len(w.Events) == 0 || slices.Contains(w.Events, e)
}

// Rollouts holds the server's settings for them.
type Rollouts struct {
	// AllowHTTP holds the URLs at or beneath which a check may ask.
	AllowHTTP []string `yaml:"allow_http"`
}

// Allows reports whether a check may ask a URL: it has the scheme, host and port of a prefix, and that one's path or one beneath it.
func (r Rollouts) Allows(address string) bool {
	u, err := parseURL(address)
	// A server may resolve these to a path outside the prefix.
	if err != nil || strings.Contains(u.Path, `\`) || slices.ContainsFunc(strings.Split(u.Path, "/"), func(part string) bool {
		return strings.HasPrefix(part, "..") || strings.Contains(part, "%")
	}) {
		return false
	}
	return slices.ContainsFunc(r.AllowHTTP, func(text string) bool {
		prefix, err := parseURL(text)
		return err == nil && origin(prefix) == origin(u) && strings.HasPrefix(u.EscapedPath()+"/", strings.TrimSuffix(prefix.EscapedPath(), "/")+"/")
	})
}

func origin(u *url.URL) [3]string {
	return [3]string{u.Scheme, strings.ToLower(u.Hostname()), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])}
}

// parseURL does not quote the text.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return nil, errors.New("it must be an http:// or https:// URL without a user or a password")
	}
	return u, nil
}

func (l *loader) oversight(approvals, webhooks, rollouts document.Node) error {
	o := &l.config.Oversight
	if err := errors.Join(l.Decode(approvals, &o.Approvals), l.Decode(webhooks, &o.Webhooks), l.Decode(rollouts, &o.Rollouts)); err != nil {
		return err
	}
	for n, a := range o.Approvals {
		if err := a.check(l.config.Security); err != nil {
			return item(approvals, n).Errorf("approvals: %w", err)
		}
	}
	for n, w := range o.Webhooks {
		if err := w.check(o.Webhooks[:n]); err != nil {
			return item(webhooks, n).Errorf("webhooks: %w", err)
		}
	}
	for n, text := range o.Rollouts.AllowHTTP {
		u, err := parseURL(text)
		if err == nil && (u.RawQuery+u.Fragment != "" || strings.Contains(text, "*")) {
			err = errors.New("a prefix has no query and no wildcard")
		}
		if err != nil {
			return item(rollouts.Near("allow_http"), n).Errorf("allow_http: %w", err)
		}
	}
	return nil
}

// item returns the nth of a list, or the single value that stands for a list of one.
func item(list document.Node, n int) document.Node {
	if items := slices.Collect(list.Items()); n < len(items) {
		return items[n]
	}
	return list
}

func (a Approval) check(s Security) error {
	if len(a.Targets) == 0 {
		return errors.New(`it needs targets, such as role=spine or "*"`)
	}
	for _, entry := range a.Targets {
		if _, err := ParseSelector(entry); err != nil && SelectsByLabel(entry) {
			return err
		}
	}
	if len(a.Approvers) > 0 && s.Auth == nil && s.TLS.ClientCA == "" {
		return errors.New("approvers needs an auth section or client certificates, since no caller has a name without them")
	}
	return nil
}

func (w Webhook) check(earlier []Webhook) error {
	if _, err := parseURL(w.URL); err != nil {
		return fmt.Errorf("url: %w", err)
	}
	if w.Secret == "" {
		return errors.New("it needs a secret, with which its posts are signed")
	}
	if slices.ContainsFunc(earlier, func(other Webhook) bool { return other.URL == w.URL }) {
		return errors.New("an earlier webhook has the same url")
	}
	for _, e := range w.Events {
		if !slices.Contains(notice.Events(), e) {
			return fmt.Errorf("there is no event %.60q; the events are %v", e, notice.Events())
		}
	}
	return nil
}
