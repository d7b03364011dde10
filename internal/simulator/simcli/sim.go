// Package simcli is the command "lockstep sim".
package simcli

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/lockstep-config/lockstep/internal/simulator"
)

const maxDevices = 10_000

// fleet is the devices that the flags ask for.
type fleet struct {
	names                       []string
	count                       int
	listen, behave, initial     string
	keys, origins               []string
	certFile, keyFile, clientCA string
	protocol, hostKey, models   string
	options                     simulator.Options
	host                        string
	firstPort                   int
}

// Command returns "lockstep sim". Wrong usage is reported by its Args and flag checks, before it runs.
func Command() *cobra.Command {
	f := &fleet{options: simulator.Options{NoJournal: true, Operational: true, Keys: map[string][]string{}, Origins: map[string]string{}}}
	cmd := &cobra.Command{
		Use:   "sim [NAME...]",
		Short: "Run simulated devices",
		Long: "Run simulated gNMI or NETCONF devices until interrupted, each on its own port, and print their addresses.\n" +
			"They need no YANG model and keep their configuration in memory.",
		Example: `  lockstep sim leaf1 leaf2 spine1
  lockstep sim --count 100 --listen 127.0.0.1:0 --output json
  lockstep sim edge1 --behave juniper,several --initial running.json
  lockstep sim edge1 --protocol netconf --models yang
  lockstep sim fault 127.0.0.1:9401 refuse /system/config/hostname`,
		Args:              f.check,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.IntVarP(&f.count, "count", "n", 1, "how many devices to run, named sim1, sim2, ...")
	flags.StringVar(&f.listen, "listen", "127.0.0.1:9401", "the first device's address; the others take the next ports, or with port 0 any free ones")
	flags.StringVar(&f.protocol, "protocol", "gnmi", "gnmi, or netconf over SSH")
	flags.StringVar(&f.hostKey, "host-key", "", "with netconf, the `file` of the private SSH host key (default: a new one at each start)")
	flags.StringVar(&f.models, "models", "", "announce the YANG modules in this `folder`, and with netconf hand them out")
	flags.StringVar(&f.behave, "behave", "generic", "behave like these, comma-separated: "+strings.Join(simulator.BehaviourNames(), ", "))
	flags.StringVar(&f.initial, "initial", "", "JSON `file` with the configuration that each device starts with")
	flags.StringArrayVar(&f.keys, "key", nil, "name a list's keys, as `LIST=KEY,KEY`, instead of having them guessed")
	flags.StringArrayVar(&f.origins, "origin", nil, "demand an origin for a top-level node, as `NODE=ORIGIN`")
	flags.IntVar(&f.options.MaxOperations, "max-operations", 0, "refuse a Set with more operations than this")
	flags.StringVar(&f.certFile, "tls-cert", "", "serve TLS with this certificate `file`")
	flags.StringVar(&f.keyFile, "tls-key", "", "the certificate's key `file`")
	flags.StringVar(&f.clientCA, "tls-client-ca", "", "demand a client certificate issued by the CA in this `file`")
	flags.StringVar(&f.options.Username, "username", "", "demand this username on every call")
	flags.StringVar(&f.options.Password, "password", "", "demand this password on every call")
	cmd.PersistentFlags().VarP(new(format("text")), "output", "o", "text or json")
	_ = cmd.RegisterFlagCompletionFunc("behave", cobra.FixedCompletions(simulator.BehaviourNames(), cobra.ShellCompDirectiveNoFileComp))
	cmd.AddCommand(faultCommand(), showCommand())
	return cmd
}

func (f *fleet) check(cmd *cobra.Command, names []string) (err error) {
	switch f.options.NETCONF = f.protocol == "netconf"; {
	case !f.options.NETCONF && f.protocol != "gnmi":
		return fmt.Errorf("--protocol %q: use gnmi or netconf", f.protocol)
	case f.options.NETCONF && f.certFile != "":
		return errors.New("NETCONF runs over SSH, so --tls-cert does not go with it")
	case !f.options.NETCONF && f.hostKey != "":
		return errors.New("--host-key goes with --protocol netconf")
	case len(names) > 0 && cmd.Flags().Changed("count"):
		return errors.New("give names or --count, not both")
	case f.count < 1 || max(f.count, len(names)) > maxDevices:
		return fmt.Errorf("run from 1 to %d devices", maxDevices)
	case f.options.MaxOperations < 0:
		return errors.New("--max-operations cannot be negative")
	case len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names):
		return errors.New("a name is given twice")
	case (f.certFile == "") != (f.keyFile == "") || f.clientCA != "" && f.certFile == "":
		return errors.New("TLS needs both --tls-cert and --tls-key")
	}
	f.names = names
	for i := 0; len(names) == 0 && i < f.count; i++ {
		f.names = append(f.names, "sim"+strconv.Itoa(i+1))
	}
	for _, spec := range f.keys {
		list, keys, _ := strings.Cut(spec, "=")
		if list == "" || keys == "" {
			return fmt.Errorf("--key %q: write it like route=prefix,next-hop", spec)
		}
		f.options.Keys[list] = strings.Split(keys, ",")
	}
	for _, spec := range f.origins {
		node, origin, _ := strings.Cut(strings.TrimPrefix(spec, "/"), "=")
		if node == "" || origin == "" || strings.ContainsAny(node+origin, "/=,") {
			return fmt.Errorf("--origin %q: write it like system=native, once for each node", spec)
		}
		f.options.Origins[node] = origin
	}
	if f.options.Behaviour, err = simulator.ParseBehaviour(f.behave); err != nil {
		return err
	}
	var port string
	if f.host, port, err = net.SplitHostPort(f.listen); err == nil {
		f.firstPort, err = strconv.Atoi(port)
	}
	if err != nil || f.firstPort < 0 || f.firstPort > math.MaxUint16+1-len(f.names) {
		return fmt.Errorf("--listen %q: give HOST:PORT, with room for %d ports", f.listen, len(f.names))
	}
	return nil
}

func (f *fleet) readFiles() (err error) {
	if f.initial != "" {
		if f.options.Config, err = os.ReadFile(f.initial); err == nil {
			f.options.Config, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), f.options.Config)
		}
		if err != nil {
			return fmt.Errorf("--initial: %w", err)
		}
	}
	if err := f.readIdentity(); err != nil || f.certFile == "" {
		return err
	}
	cert, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
	if err != nil {
		return fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	f.options.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	if f.clientCA == "" {
		return nil
	}
	pem, err := os.ReadFile(f.clientCA)
	if err != nil {
		return fmt.Errorf("--tls-client-ca: %w", err)
	}
	f.options.TLS.ClientAuth, f.options.TLS.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !f.options.TLS.ClientCAs.AppendCertsFromPEM(pem) {
		return fmt.Errorf("--tls-client-ca: %s holds no PEM certificate", f.clientCA)
	}
	return nil
}

// readIdentity reads the host key and the modules.
func (f *fleet) readIdentity() error {
	if f.hostKey != "" {
		pem, err := os.ReadFile(f.hostKey)
		if err == nil {
			f.options.HostKey, err = ssh.ParsePrivateKey(pem)
		}
		if err != nil {
			return fmt.Errorf("--host-key: %w", err)
		}
	}
	if f.models == "" {
		return nil
	}
	return filepath.WalkDir(f.models, func(file string, _ fs.DirEntry, err error) error {
		if err == nil && filepath.Ext(file) == ".yang" {
			var text []byte
			text, err = os.ReadFile(file)
			f.options.Modules = append(f.options.Modules, string(text))
		}
		return err
	})
}

type running struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	// Fingerprint is that of a NETCONF device's host key.
	Fingerprint string `json:"fingerprint,omitempty"`
}

func (f *fleet) run(cmd *cobra.Command) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := f.readFiles(); err != nil {
		return err
	}
	var devices []running
	rows := [][]string{{"NAME", "ADDRESS"}}
	if f.options.NETCONF {
		rows[0] = append(rows[0], "HOST KEY")
	}
	for i, name := range f.names {
		port := 0
		if f.firstPort != 0 {
			port = f.firstPort + i
		}
		f.options.Listen = net.JoinHostPort(f.host, strconv.Itoa(port))
		d, err := simulator.Start(f.options)
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("%s: %s is in use; choose another port with --listen", name, f.options.Listen)
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		defer d.Close()
		r := running{Name: name, Address: d.Address()}
		if f.options.NETCONF {
			r.Fingerprint = ssh.FingerprintSHA256(d.HostKey())
		}
		devices, rows = append(devices, r), append(rows, []string{r.Name, r.Address, r.Fingerprint}[:len(rows[0])])
	}
	if err := output(cmd, devices, rows); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// format is the value of --output.
type format string

func (f *format) String() string { return string(*f) }

func (*format) Type() string { return "format" }

func (f *format) Set(text string) error {
	if text != "text" && text != "json" {
		return errors.New("use text or json")
	}
	*f = format(text)
	return nil
}

// output prints the document as one line of JSON, or the rows as a table.
func output[T any](cmd *cobra.Command, document T, rows [][]string) error {
	if cmd.Flag("output").Value.String() == "json" {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(document)
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for n := range row {
			row[n] = printable(row[n])
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

// printable keeps a client's control characters from the terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}
