package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/starter"
)

// connectionFlags returns the flags that say how to reach a server, and as whom.
func connectionFlags() *pflag.FlagSet {
	f := pflag.NewFlagSet("connection", pflag.ContinueOnError)
	f.SortFlags = false
	f.Bool("tls", false, "use TLS, and trust the system's authorities; any --tls-* flag turns it on too")
	f.String("tls-ca", "", "trust the authorities in this PEM `FILE` instead")
	f.String("tls-cert", "", "identify with the certificate in this PEM `FILE`")
	f.String("tls-key", "", "the `FILE` of that certificate's key")
	f.String("tls-server-name", "", "the `NAME` to expect in the server's certificate")
	f.String("username", "", "identify as this `USER`; a terminal is asked for the password if none is given")
	f.String("password", "", "the user's `PASSWORD`, which others can see in the list of processes")
	f.String("password-file", "", "a `FILE` that holds the password")
	f.String("token", "", "identify with this OIDC `TOKEN`, which others can see in the list of processes")
	f.String("token-file", "", "a `FILE` that holds the token")
	f.Bool("insecure", false, "allow a password or a token to travel in plaintext beyond loopback")
	return f
}

func connectionTopic() *cobra.Command {
	return &cobra.Command{
		Use:   "connection",
		Short: "TLS and credentials",
		Long: `A client command talks to the server that --server or LOCKSTEP_SERVER names. For a cluster, give
several addresses separated by commas. It also takes these flags:

` + connectionFlags().FlagUsages() + `
Each can be set in the environment instead: --tls-ca as LOCKSTEP_TLS_CA, --password as LOCKSTEP_PASSWORD, and so on.`,
	}
}

// addConnectionFlags keeps the flags out of the command's help, where they would crowd out its own, but not out of completion.
func addConnectionFlags(cmd *cobra.Command) {
	flags := connectionFlags()
	cmd.Flags().AddFlagSet(flags)
	cmd.SetUsageFunc(func(cmd *cobra.Command) error {
		flags.VisitAll(func(f *pflag.Flag) { f.Hidden = true })
		defer cmd.Println("\nFor TLS and credentials, see \"lockstep help connection\".")
		return cmd.Root().UsageFunc()(cmd)
	})
}

// settings holds the connection's flags, by name, with the environment filling in for those that were not given.
type settings struct{ *pflag.FlagSet }

func (s settings) text(name string) string { return s.Lookup(name).Value.String() }

func readSettings(cmd *cobra.Command) (s settings, err error) {
	s.FlagSet = cmd.Flags()
	fill := func(f *pflag.Flag) {
		variable := "LOCKSTEP_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if text := os.Getenv(variable); text != "" && !s.Changed(f.Name) && s.Lookup(f.Name).Value.Set(text) != nil {
			err = usagef("%s is %q; use true or false", variable, text)
		}
	}
	connectionFlags().VisitAll(fill)
	fill(cmd.Flag("server"))
	return s, err
}

// dial returns a client. It calls prompt for a password that it is not given.
func dial(cmd *cobra.Command, prompt func(label string) (string, error)) (*starter.Client, error) {
	s, err := readSettings(cmd)
	if err != nil {
		return nil, err
	}
	config := starter.Config{Insecure: s.text("insecure") == "true"}
	if config.TLS, err = s.tls(); err != nil {
		return nil, err
	}
	if err := s.identify(&config, prompt); err != nil {
		return nil, err
	}
	client, err := starter.Dial(cmp.Or(s.text("server"), starter.DefaultServer), config)
	if err != nil {
		return nil, usageError{err}
	}
	return client, nil
}

func (s settings) tls() (*tls.Config, error) {
	ca, cert, key := s.text("tls-ca"), s.text("tls-cert"), s.text("tls-key")
	config := &tls.Config{ServerName: s.text("tls-server-name")}
	switch {
	case (cert == "") != (key == ""):
		return nil, usagef("--tls-cert and --tls-key go together")
	case s.text("tls") != "true" && (s.Changed("tls") || ca+cert+config.ServerName == ""):
		return nil, nil
	case cert != "":
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if ca != "" {
		pem, err := os.ReadFile(ca)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tls-ca: %s holds no PEM certificate", ca)
		}
	}
	return config, nil
}

// identify takes a user or a token. One that a flag names overrides the other in the environment.
func (s settings) identify(config *starter.Config, prompt func(string) (string, error)) (err error) {
	user, token := s.text("username") != "", s.text("token")+s.text("token-file") != ""
	if userFlag, tokenFlag := s.Changed("username"), s.Changed("token") || s.Changed("token-file"); userFlag != tokenFlag {
		user, token = user && userFlag, token && tokenFlag
	}
	switch {
	case user && token:
		return usagef("give a username or a token, not both")
	case token:
		config.Token = func(context.Context) (string, error) { return s.secret("token") }
	case user:
		config.Username = s.text("username")
		if config.Password, err = s.secret("password"); err == nil && config.Password == "" {
			config.Password, err = prompt("Password for " + config.Username)
		}
	case s.Changed("password") || s.Changed("password-file"):
		return usagef("a password needs --username")
	}
	return err
}

func (s settings) secret(name string) (string, error) {
	file := s.text(name + "-file")
	if file == "" || s.Changed(name) {
		return s.text(name), nil
	}
	secret, err := document.ReadSecret(file)
	if err != nil {
		return "", fmt.Errorf("--%s-file: %w", name, err)
	}
	return secret, nil
}
