// Package servecli holds the commands that run a server: serve and demo.
package servecli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lockstep-config/lockstep/worker"
)

// Serve returns "lockstep serve".
func Serve() *cobra.Command {
	var s server
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a server for your own devices",
		Long: `Run a server for the targets in a configuration file. It keeps everything across restarts.
SIGHUP reloads the file and the models. With --output json, the addresses and the log are JSON.`,
		Example: `  lockstep serve --config lockstep.yaml
  lockstep serve --store postgres://lockstep@db/lockstep --temporal temporal:7233`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return s.run(cmd, func(_ context.Context, at worker.Addresses) error { return printAddresses(cmd, at) })
		},
	}
	f, o := cmd.Flags(), &s.options
	s.flags(f, slog.LevelInfo)
	f.StringVar(&o.Config, "config", "lockstep.yaml", "the configuration `file`")
	f.StringVar(&o.Data, "data", worker.DefaultData, "the `folder` of lockstep.db and temporal.db")
	f.StringVar(&o.Store, "store", "", "a postgres:// `URL`, instead of SQLite (or LOCKSTEP_STORE)")
	f.StringVar(&o.Name, "name", "", "this node's `name` in a cluster (default: host and port)")
	f.StringVar(&o.Temporal.Address, "temporal", "", "the `HOST:PORT` of an outside Temporal, instead of the embedded one (or TEMPORAL_ADDRESS)")
	f.StringVar(&o.Temporal.Namespace, "temporal-namespace", "", "its `namespace` (or TEMPORAL_NAMESPACE)")
	f.StringVar(&o.Temporal.APIKey, "temporal-api-key", "", "its API `key` (or, out of sight of ps, TEMPORAL_API_KEY)")
	f.BoolVar(&o.Temporal.TLS, "temporal-tls", false, "reach it over TLS")
	f.StringVar(&o.Temporal.CA, "temporal-tls-ca", "", "the `file` of the CA that signed its certificate")
	f.StringVar(&o.Temporal.Cert, "temporal-tls-cert", "", "the `file` of this node's certificate, for mutual TLS")
	f.StringVar(&o.Temporal.Key, "temporal-tls-key", "", "the `file` of that certificate's key")
	f.StringVar(&o.Temporal.ServerName, "temporal-tls-server-name", "", "the `name` in its certificate")
	f.StringVar(&o.Temporal.UI, "temporal-ui", "", "the `URL` of its web UI, for the console's links to workflows")
	cmd.PreRun = func(cmd *cobra.Command, _ []string) {
		o.Store = cmp.Or(o.Store, os.Getenv("LOCKSTEP_STORE"))
		// Whoever names the embedded Temporal's address wants it, whatever the shell has set for the temporal command.
		if !cmd.Flags().Changed("temporal-listen") {
			o.Temporal.Address = cmp.Or(o.Temporal.Address, os.Getenv("TEMPORAL_ADDRESS"))
		}
	}
	return cmd
}

// server is what serve and demo share.
type server struct {
	options worker.Options
	level   slog.Level
	hosts   []string
}

func (s *server) flags(f *pflag.FlagSet, level slog.Level) {
	o := &s.options
	f.StringVar(&o.Listen, "listen", worker.DefaultListen, "the `address` of gNMI, the management service, health and reflection")
	f.StringVar(&o.HTTPListen, "http-listen", worker.DefaultHTTPListen, "the `address` of /healthz, /readyz and /metrics; empty for none")
	f.BoolVar(&o.Profiling, "pprof", false, "serve Go's profiles there too, under /debug/pprof/")
	f.StringVar(&o.ConsoleListen, "console-listen", worker.DefaultConsoleListen, "the `address` of the web console and the HTTP API; empty for none")
	f.StringVar(&o.TemporalListen, "temporal-listen", worker.DefaultTemporalListen, "the `address` of the embedded Temporal")
	f.StringVar(&o.UIListen, "ui-listen", worker.DefaultUIListen, "the `address` of the Temporal UI; empty for none")
	f.StringSliceVar(&s.hosts, "allow-host", nil, "a host `name`, besides localhost, under which the console, the Temporal UI and the metrics answer; may be repeated")
	f.BoolVar(&o.AllowInsecure, "allow-insecure", false, "listen beyond loopback even without TLS and authentication")
	f.TextVar(&s.level, "log-level", level, "debug, info, warn or error")
}

func wantsJSON(cmd *cobra.Command) bool { return cmd.Flag("output").Value.String() == "json" }

// run starts a node, calls ready, and stops the node at SIGINT or SIGTERM. A second signal ends the process at once.
func (s *server) run(cmd *cobra.Command, ready func(context.Context, worker.Addresses) error) error {
	s.options.ConsoleAnyPort = !cmd.Flags().Changed("console-listen")
	s.options.AllowHosts = strings.Join(s.hosts, ",")
	options := &slog.HandlerOptions{Level: s.level}
	s.options.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
	if wantsJSON(cmd) {
		s.options.Logger = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	node, err := worker.Start(ctx, s.options)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	if err := ready(ctx, node.Addresses()); err != nil && ctx.Err() == nil {
		return errors.Join(err, node.Stop())
	}
	for {
		select {
		case <-hangups:
			_ = node.Reload(ctx) // The log says why it failed, and the node runs on.
		case <-ctx.Done():
			stop()
			return node.Stop()
		}
	}
}

func printAddresses(cmd *cobra.Command, at worker.Addresses) error {
	if wantsJSON(cmd) {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(at)
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Lockstep is ready.")
	return printTable(cmd.OutOrStdout(), addressRows(at))
}

func addressRows(at worker.Addresses) [][2]string {
	var rows [][2]string
	if at.Console != "" {
		rows = append(rows, [2]string{"Console", at.Console})
	}
	rows = append(rows, [2]string{"gNMI", at.GNMI}, [2]string{"Temporal", at.Temporal})
	if at.UI != "" {
		rows = append(rows, [2]string{"Temporal UI", at.UI})
	}
	if at.HTTP != "" {
		rows = append(rows, [2]string{"Metrics", "http://" + at.HTTP + "/metrics"})
	}
	return rows
}

func printTable(out io.Writer, rows [][2]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, row := range rows {
		fmt.Fprintf(table, "  %s\t%s\n", row[0], row[1])
	}
	return table.Flush()
}
