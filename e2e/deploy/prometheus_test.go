package deploy

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/VictoriaMetrics/metricsql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// prometheus scrapes one node, and has loaded the alerts.
type prometheus struct {
	t             *testing.T
	address, node string
}

func startPrometheus(t *testing.T, node string) prometheus {
	p, dir := prometheus{t: t, address: "127.0.0.1:9090", node: node}, t.TempDir()
	config := filepath.Join(dir, "prometheus.yaml")
	write(t, config, fmt.Sprintf("rule_files: [%q]\nscrape_configs: [{job_name: lockstep, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]\n",
		shipped("prometheus/alerts.yaml"), node))
	daemon(t, nil, "prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", p.address)
	return p
}

type labels map[string]string

// query returns the labels of each series that an expression yields now.
func (p prometheus) query(expression string) (series []labels, err error) {
	response, err := http.PostForm("http://"+p.address+"/api/v1/query", url.Values{"query": {expression}})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var answer struct {
		Error string
		Data  struct{ Result []struct{ Metric labels } }
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return nil, err
	} else if answer.Error != "" {
		return nil, errors.New(answer.Error)
	}
	for _, r := range answer.Data.Result {
		series = append(series, r.Metric)
	}
	return series, nil
}

// has fails unless an expression yields a series, and every series that it yields has these labels.
func (p prometheus) has(expression string, names ...string) error {
	series, err := p.query(expression)
	if err == nil && len(series) == 0 {
		return fmt.Errorf("there is no series %s", expression)
	}
	for _, s := range series {
		if at := slices.IndexFunc(names, func(name string) bool { return s[name] == "" }); at >= 0 {
			return fmt.Errorf("%s has no label %s", expression, names[at])
		}
	}
	return err
}

// use is an expression, and the text that shows its labels.
type use struct{ expression, text string }

var shownLabel = regexp.MustCompile(`\{\{ *(?:\$labels\.)?(\w+) *\}\}`)

// check fails unless Prometheus takes the expression, each of its selectors finds a series, and each label that it groups by,
// or that its text shows, is there. Whether the whole yields anything depends on the values.
func (p prometheus) check(u use) error {
	_, err := p.query(u.expression)
	parsed, unparsed := metricsql.Parse(u.expression)
	if err != nil || unparsed != nil {
		return errors.Join(err, unparsed)
	}
	text := func(e metricsql.Expr) string { return string(e.AppendString(nil)) }
	metricsql.VisitAll(parsed, func(e metricsql.Expr) {
		switch e := e.(type) {
		case *metricsql.MetricExpr:
			var names []string
			for _, filter := range slices.Concat(e.LabelFilterss...) {
				names = append(names, filter.Label)
			}
			err = errors.Join(err, p.has(text(e), names...))
		case *metricsql.AggrFuncExpr:
			err = errors.Join(err, p.has(text(e.Args[len(e.Args)-1]), e.Modifier.Args...))
		}
	})
	var shown []string
	for _, match := range shownLabel.FindAllStringSubmatch(u.text, -1) {
		shown = append(shown, match[1])
	}
	// The series of a comparison are those of its left side.
	if e, ok := parsed.(*metricsql.BinaryOpExpr); ok && metricsql.IsBinaryOpCmp(e.Op) {
		parsed = e.Left
	}
	if shown != nil {
		err = errors.Join(err, p.has(text(parsed), shown...))
	}
	return err
}

func alerts(t *testing.T) (uses []use) {
	var file struct {
		Groups []struct {
			Rules []struct {
				Expr        string
				Annotations struct{ Summary string }
			}
		}
	}
	require.NoError(t, yaml.Unmarshal(read(t, shipped("prometheus/alerts.yaml")), &file))
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			uses = append(uses, use{rule.Expr, rule.Annotations.Summary})
		}
	}
	require.NotEmpty(t, uses)
	return uses
}

type panel struct {
	Targets []struct{ Expr, LegendFormat string }
	Panels  []panel
}

// dashboard fills in the variables, as Grafana would.
func dashboard(t *testing.T) (uses []use) {
	var file struct {
		panel
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	require.NoError(t, json.Unmarshal(read(t, shipped("grafana/dashboard.json")), &file))
	variables := strings.NewReplacer("$job", "lockstep", "$__rate_interval", "1m")
	for panels := file.Panels; len(panels) > 0; panels = append(panels[1:], panels[0].Panels...) {
		for _, target := range panels[0].Targets {
			uses = append(uses, use{variables.Replace(target.Expr), target.LegendFormat})
		}
	}
	require.NotEmpty(t, uses)
	for _, variable := range file.Templating.List {
		if variable.Type == "query" {
			parts := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`).FindStringSubmatch(variable.Query)
			require.NotNil(t, parts, variable.Query)
			uses = append(uses, use{parts[1], "{{" + parts[2] + "}}"})
		}
	}
	return uses
}

func (p prometheus) checkShipped() {
	t := p.t
	// A rate needs two scrapes.
	testbed.Eventually(t, func() error {
		return errors.Join(p.has("rate(lockstep_intents[1m])"), p.has("rate(lockstep_phase_duration_seconds_count[1m])"))
	})
	for _, u := range alerts(t) {
		assert.NoError(t, p.check(u), "the alert %s", u.expression)
	}
	var shown string
	for _, u := range dashboard(t) {
		assert.NoError(t, errors.Join(p.check(u), p.has(u.expression)), "the panel %s", u.expression)
		shown += u.expression
	}
	for wrong, cause := range map[use]string{
		{"lockstep_targets > 0 or lockstep_gone", ""}:            "there is no series lockstep_gone",
		{`lockstep_rollouts{status="lost"} > 0`, ""}:             "there is no series",
		{`lockstep_rollouts{state!="paused"}`, ""}:               "has no label state",
		{"max by (state) (lockstep_rollouts) > 9", ""}:           "has no label state",
		{"max(lockstep_rollouts) > 9", "{{ $labels.instance }}"}: "has no label instance",
		{"rate(lockstep_transactions_total)", ""}:                "parse error",
	} {
		assert.ErrorContains(t, p.check(wrong), cause, "the check can fail")
	}

	manual := string(read(t, filepath.Join(sharedtest.Root(), "docs", "monitoring.md")))
	text := run(t, nil, "curl", "--silent", "--fail", "http://"+p.node+"/metrics")
	for _, match := range regexp.MustCompile(`# TYPE (lockstep_\w+)`).FindAllStringSubmatch(text, -1) {
		assert.True(t, regexp.MustCompile("`"+match[1]+"[`{]").MatchString(manual), "the manual lacks %s", match[1])
		assert.True(t, regexp.MustCompile(match[1]+`(_bucket)?\{`).MatchString(shown), "the dashboard lacks %s", match[1])
	}
	run(t, nil, "sh", "-c", `curl --silent --fail "$0" | promtool check metrics`, "http://"+p.node+"/metrics")
}
