package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/device/discover"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/starter"
)

const (
	netconfPort = "830"
	gnmiPort    = "9339"
)

func discoverCommand() *cobra.Command {
	var o discover.Options
	cmd := &cobra.Command{
		Use:   "discover ADDRESS",
		Short: "Look at a device, and print its lines for lockstep.yaml",
		Long: `Look at a device, and print its lines for lockstep.yaml. It only reads, and needs no server.

It shows the device's certificate or host key, its encodings and its modules. Over NETCONF it downloads the device's
YANG into the first --models folder. Over gNMI it looks for the device's modules in those folders. It then tries a read.
No credential is sent until the certificate or the host key is trusted.`,
		Example: `  lockstep discover 192.0.2.1:830 --username admin --ssh-known-hosts ~/.ssh/known_hosts --models yang/edge
  lockstep discover 192.0.2.2:9339 --username admin --tls-ca ca.pem --models yang/openconfig`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	e, f := &o.Endpoint, cmd.Flags()
	f.Var(&parsed{parse: func(text string) error { return e.Protocol.UnmarshalText([]byte(text)) }}, "protocol",
		"the `PROTOCOL`, gnmi or netconf (default: netconf on port 830 or with an --ssh flag, and otherwise gnmi)")
	f.StringArrayVar(&o.Dirs, "models", nil, "a `FOLDER` of YANG files; can be repeated")
	f.StringVar(&o.Name, "name", "", "the target's `NAME` (default: its host)")
	choice(cmd, f, &o.Profile, "profile", "", "use this profile instead of proposing one", profile.Names()...)
	duration(f, &e.Timeout, "timeout", "wait this `TIME` for each answer (default 30s)")
	f.StringVar(&e.Username, "username", "", "log in to the device as this `USER`; a terminal is asked for the password if none is given")
	f.StringVar((*string)(&e.Password), "password", "", "the `PASSWORD`, which others can see in the list of processes (or "+discover.PasswordVariable+")")
	f.StringVar(&o.PasswordFile, "password-file", "", "a `FILE` that holds the password")
	f.BoolVar(&e.Insecure, "insecure", false, "speak gNMI in plaintext")
	f.StringVar(&e.TLS.CA, "tls-ca", "", "trust the authorities in this PEM `FILE` instead of the system's")
	f.StringVar(&e.TLS.Cert, "tls-cert", "", "identify with the certificate in this PEM `FILE`")
	f.StringVar(&e.TLS.Key, "tls-key", "", "the `FILE` of that certificate's key")
	f.StringVar(&e.TLS.ServerName, "tls-server-name", "", "the `NAME` to expect in the device's certificate")
	f.Var(&parsed{parse: func(text string) error { return e.TLS.Pin.UnmarshalText([]byte(text)) }}, "tls-pin", "trust the certificate with this `SHA256`")
	f.BoolVar(&e.TLS.SkipVerify, "tls-skip-verify", false, "accept any certificate")
	f.BoolVar(&e.TLS.Legacy, "tls-legacy", false, "also offer older TLS versions and ciphers")
	f.StringVar(&e.SSH.KeyFile, "ssh-key-file", "", "log in with the private key in this `FILE`")
	f.StringVar(&e.SSH.KnownHosts, "ssh-known-hosts", "", "trust the host keys in this `FILE`")
	f.Var(&parsed{parse: func(text string) error { return e.SSH.Fingerprint.UnmarshalText([]byte(text)) }}, "ssh-fingerprint", "trust the host key with this `SHA256`")
	f.BoolVar(&e.SSH.SkipVerify, "ssh-skip-verify", false, "accept any host key")
	f.BoolVar(&e.SSH.Legacy, "ssh-legacy", false, "also offer older SSH key exchanges and ciphers")
	allFlag(cmd)
	cmd.Args = cobra.MatchAll(cobra.ExactArgs(1), func(_ *cobra.Command, args []string) error { return aim(&o, f, args[0]) })
	return local(cmd, func(out *output) error {
		if err := devicePassword(&o); err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt)
		defer stop()
		report, err := discover.Run(ctx, o)
		if err = inFlags(err); err != nil && report.HostKey == nil && report.Certificate == nil && report.Profile == "" {
			return err
		}
		document := discovered{Report: report}
		if err != nil {
			document.Error = &starter.Failure{Code: status.Code(err), Message: err.Error()}
		}
		return errors.Join(result(out, document, func(discovered) { showDiscovery(out, report, o.Dirs) }), err)
	})
}

// discovered is what was found, and why that is not all.
type discovered struct {
	*discover.Report
	Error *starter.Failure `json:"error,omitempty"`
}

// aim settles the address, the protocol and the name, and refuses flags that would be ignored.
func aim(o *discover.Options, f *pflag.FlagSet, address string) error {
	e := &o.Endpoint
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
	}
	if !f.Changed("protocol") && (port == netconfPort || e.SSH != profile.SSH{}) {
		e.Protocol = profile.NETCONF
	}
	netconf := e.Protocol == profile.NETCONF
	if port = cmp.Or(port, map[bool]string{true: netconfPort, false: gnmiPort}[netconf]); host == "" {
		return fmt.Errorf("%q is not HOST or HOST:PORT", address)
	}
	e.Address, o.Name = net.JoinHostPort(host, port), cmp.Or(o.Name, host)
	switch {
	case netconf && (e.Insecure || e.TLS != profile.TLS{}):
		return errors.New("NETCONF runs over SSH, so --insecure and the --tls flags do not go with it")
	case !netconf && e.SSH != profile.SSH{}:
		return errors.New("the --ssh flags go with --protocol netconf")
	case e.Insecure && e.TLS != profile.TLS{}:
		return errors.New("--insecure means plaintext, so the --tls flags do not go with it")
	case e.SSH.SkipVerify && (e.SSH.KnownHosts != "" || e.SSH.Fingerprint != ""):
		return errors.New("--ssh-skip-verify accepts any host key, so --ssh-known-hosts and --ssh-fingerprint do not go with it")
	case (e.TLS.Cert == "") != (e.TLS.Key == ""):
		return errors.New("--tls-cert and --tls-key go together")
	case e.Password != "" && o.PasswordFile != "":
		return errors.New("give --password or --password-file, not both")
	case e.Username == "" && (netconf || e.Password != "" || o.PasswordFile != ""):
		return errors.New("give the user to log in as, with --username")
	case slices.Contains(o.Dirs, ""):
		return errors.New("--models is empty; give it a folder, or leave it out")
	}
	if err := config.CheckName(o.Name); err != nil {
		return fmt.Errorf("--name %w", err)
	}
	return nil
}

// devicePassword never takes LOCKSTEP_PASSWORD, which is for Lockstep's own server.
func devicePassword(o *discover.Options) (err error) {
	e := &o.Endpoint
	password := cmp.Or(string(e.Password), os.Getenv(discover.PasswordVariable))
	switch {
	case e.Username == "":
		return nil
	case o.PasswordFile != "":
		if password, err = document.ReadSecret(o.PasswordFile); err != nil {
			return fmt.Errorf("--password-file: %w", err)
		}
	case password == "" && e.SSH.KeyFile == "" && term.IsTerminal(int(os.Stdin.Fd())):
		password, err = askPassword("Password for " + e.Username)
	}
	e.Password = profile.Password(password)
	return err
}

// inFlags rewords advice about the keys of lockstep.yaml for the flags that stand for them.
func inFlags(err error) error {
	if untrusted, ok := errors.AsType[*rpc.Untrusted](err); ok && untrusted.Unconfigured {
		return fmt.Errorf("the device's host key is not known, so no credential was sent; check that it is the one shown, and run this again with --ssh-fingerprint %s",
			untrusted.Fingerprint)
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return errors.New(strings.NewReplacer(
		"insecure: true", "--insecure", "tls.legacy: true", "--tls-legacy", "ssh.legacy: true", "--ssh-legacy",
		"tls.ca", "--tls-ca", "tls.cert", "--tls-cert", "tls.key", "--tls-key", "tls.server_name", "--tls-server-name", "tls.pin", "--tls-pin",
		"ssh.key_file", "--ssh-key-file", "ssh.known_hosts", "--ssh-known-hosts", "ssh.fingerprint", "--ssh-fingerprint",
	).Replace(err.Error()))
}
