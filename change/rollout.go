package change

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Rollout is a plan by which a request goes out in waves, each batch of them a transaction.
type Rollout struct {
	// Waves go out in order. A target belongs to the first that matches it. With none, all targets are one batch.
	Waves  []Wave  `json:"waves,omitempty" empty:"list the waves, or leave the key out to send all at once"`
	Checks []Check `json:"checks,omitempty" empty:"list the checks, or leave the key out"`
	// Settle is how long the checks must hold. Nil means DefaultSettle if there are checks, and else no time.
	Settle *Duration `json:"settle,omitempty" empty:"give a time such as 60s, or leave the key out"`
	// Timeout is how long they have to come to hold. Nil means DefaultTimeout.
	Timeout   *Duration `json:"timeout,omitempty" empty:"give a time such as 5m, or leave the key out"`
	OnFailure OnFailure `json:"on_failure,omitempty"`
	// Window limits when a batch may start.
	Window *Window `json:"window,omitempty" empty:"give from and to, or leave the key out"`
}

// The defaults and limits of a Rollout.
const (
	DefaultSettle  = 30 * time.Second
	DefaultTimeout = 5 * time.Minute
	MaxWaves       = 100
	MaxChecks      = 100
	maxRolloutTime = 24 * time.Hour
)

// Times returns Settle and Timeout with their defaults.
func (r Rollout) Times() (settle, timeout time.Duration) {
	if timeout = DefaultTimeout; r.Timeout != nil {
		timeout = time.Duration(*r.Timeout)
	}
	if r.Settle != nil {
		settle = time.Duration(*r.Settle)
	} else if len(r.Checks) > 0 {
		settle = DefaultSettle
	}
	return settle, timeout
}

// Wave is a part of a rollout's targets.
type Wave struct {
	Targets Target `json:"targets"`
	// Batch is the most targets that are changed at once: a number, or a share of the wave such as "25%". Empty means all.
	Batch Amount `json:"batch,omitempty" empty:"give a number or a share such as 25%, or leave the key out"`
	// Spread names a label. No two targets of a batch have the same value of it.
	Spread string `json:"spread,omitempty" empty:"name a label, or leave the key out"`
	// Approve has the wave wait for an approval before its first batch.
	Approve bool `json:"approve,omitempty" empty:"write true or false"`
}

// Check is what must be true for a batch to pass. It has HTTP, or else Path and one of the four conditions.
type Check struct {
	// Path names leaves, and may have wildcards.
	Path string `json:"path,omitempty"`
	// Targets are those to read. Empty means the batch.
	Targets Target `json:"targets,omitempty" empty:"name targets, or leave the key out to check each batch"`
	// Keeps is a value that every leaf which had it before the rollout still has.
	Keeps json.RawMessage `json:"keeps,omitempty" empty:"give a value"`
	// Equals is a value that every leaf has.
	Equals json.RawMessage `json:"equals,omitempty" empty:"give a value"`
	// Within is how far a number may be from what it was before.
	Within Amount `json:"within,omitempty"`
	// GrowsByAtMost is how much a counter may have grown.
	GrowsByAtMost Amount `json:"grows_by_at_most,omitempty"`
	// HTTP is a URL that answers a GET with 2xx. The server's configuration must allow it.
	HTTP string `json:"http,omitempty"`
}

// String says what the check demands.
func (c Check) String() string {
	value := func(text json.RawMessage) string { return strings.Trim(string(text), `"`) }
	switch {
	case c.HTTP != "":
		return c.HTTP + " answers 2xx"
	case c.Keeps != nil:
		return c.Path + " keeps " + value(c.Keeps)
	case c.Equals != nil:
		return c.Path + " equals " + value(c.Equals)
	case c.Within != "":
		return c.Path + " stays within " + string(c.Within)
	}
	return c.Path + " grows by at most " + string(c.GrowsByAtMost)
}

// Amount is a number that is not negative, such as "10", or a share, such as "2.5%".
type Amount string

var amount = regexp.MustCompile(`^[0-9]{1,20}(\.[0-9]{1,9})?%?$`)

// Of returns the amount, where a share is one of whole. A malformed amount is zero.
func (a Amount) Of(whole *big.Rat) *big.Rat {
	if !amount.MatchString(string(a)) {
		return new(big.Rat)
	}
	digits, share := strings.CutSuffix(string(a), "%")
	n, _ := new(big.Rat).SetString(digits)
	if share {
		n.Mul(n, new(big.Rat).Abs(whole)).Quo(n, big.NewRat(100, 1))
	}
	return n
}

// OnFailure says what follows when a batch fails. That batch is taken back either way.
type OnFailure string

// The policies. The zero value means UndoAll.
const (
	UndoAll OnFailure = "undo"  // take back every batch, newest first
	Pause   OnFailure = "pause" // keep the batches that have passed, and wait for an operator
)

// ParseRollout reads a file that holds a plan, alone or under the key "rollout".
func ParseRollout(name string, data []byte) (*Rollout, error) {
	root, err := document.Parse(name, data)
	if err != nil {
		return nil, refusal(err)
	}
	var file struct {
		Plan Rollout `json:"rollout"`
	}
	if hasKey(root, "rollout") {
		err, root = document.Decoder{}.DecodeFile(root, &file), root.Near("rollout")
	} else {
		err = document.Decoder{}.DecodeFile(root, &file.Plan)
	}
	if err == nil && root.IsBlank() {
		err = root.Errorf("the plan is empty; give it waves or checks")
	}
	if f := file.Plan.check(); err == nil && f != nil {
		err = root.Near(f.keys...).Errorf("%w", f.error)
	}
	return &file.Plan, refusal(err)
}

func (r Request) checkRollout() error {
	switch {
	case r.Rollout == nil:
		return nil
	case r.ConfirmWithin != 0:
		return at(errors.New("confirm_within does not go with a rollout, whose checks confirm each batch"), "confirm_within")
	case r.OnReject == Hold:
		return at(errors.New("on_reject: hold does not go with a rollout; write on_failure: pause in the rollout"), "on_reject")
	case r.AndLater:
		return at(errors.New("and_later does not go with a rollout; use restore"), "and_later")
	}
	if f := r.Rollout.check(); f != nil {
		return at(fmt.Errorf("rollout: %w", f.error), append([]string{"rollout"}, f.keys...)...)
	}
	return nil
}

func (r Rollout) check() *fault {
	if len(r.Waves) > MaxWaves || len(r.Checks) > MaxChecks {
		return &fault{fmt.Errorf("a rollout has at most %d waves and %d checks", MaxWaves, MaxChecks), nil}
	}
	for n, w := range r.Waves {
		if err := w.check(); err != nil {
			return &fault{fmt.Errorf("wave %d: %w", n+1, err), []string{"waves"}}
		}
	}
	for n, c := range r.Checks {
		if err := c.check(); err != nil {
			return &fault{fmt.Errorf("check %d: %w", n+1, err), []string{"checks"}}
		}
	}
	if settle, timeout := r.Times(); min(settle, timeout) < 0 || max(settle, timeout) > maxRolloutTime {
		return &fault{errors.New("settle and timeout are between 0s and 24h"), []string{"settle"}}
	}
	if err := oneOf("on_failure", r.OnFailure, UndoAll, Pause); err != nil {
		return &fault{err, []string{"on_failure"}}
	}
	if r.Window != nil {
		if _, err := r.Window.parse(); err != nil {
			return &fault{fmt.Errorf("window: %w", err), []string{"window"}}
		}
	}
	return nil
}

func (w Wave) check() error {
	if w.Targets == "" {
		return errors.New(`it needs targets: a name, a selector, or "*" for the rest`)
	}
	if w.Batch != "" {
		digits, share := strings.CutSuffix(string(w.Batch), "%")
		size, _ := strconv.ParseFloat(digits, 64)
		if !amount.MatchString(string(w.Batch)) || size == 0 || share && size > 100 || !share && strings.Contains(digits, ".") {
			return fmt.Errorf("batch is %.40q; give a number of targets from 1, or a share up to 100%%", w.Batch)
		}
	}
	if !isText(w.Spread) {
		return errors.New("spread must be UTF-8 without NUL")
	}
	return w.Targets.check()
}

func (c Check) check() error {
	conditions := 0
	for _, given := range []bool{c.Keeps != nil, c.Equals != nil, c.Within != "", c.GrowsByAtMost != "", c.HTTP != ""} {
		if given {
			conditions++
		}
	}
	switch limit := c.Within + c.GrowsByAtMost; {
	case conditions != 1:
		return errors.New("it needs exactly one of keeps, equals, within, grows_by_at_most and http")
	case c.HTTP != "" && (c.Path != "" || c.Targets != ""):
		return errors.New("http takes no path and no targets")
	case c.HTTP != "":
		if u, err := url.Parse(c.HTTP); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
			return errors.New("http needs an http:// or https:// URL without a user or a password")
		}
		return nil
	case c.Path == "":
		return errors.New("it needs a path")
	case limit != "" && !amount.MatchString(string(limit)):
		return fmt.Errorf("%.40q is neither a number such as 10 nor a share such as 5%%", limit)
	case limit == "" && !json.Valid(c.Value()):
		return errors.New("its value is not JSON")
	case c.Targets != "" && c.Targets.check() != nil:
		return c.Targets.check()
	}
	return checkPath(c.Path)
}

// Value returns that of Keeps or Equals, or nil.
func (c Check) Value() json.RawMessage {
	if c.Keeps != nil {
		return c.Keeps
	}
	return c.Equals
}
