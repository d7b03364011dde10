// Package remote connects to a Temporal server, embedded or outside. It links no server.
package remote

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/envconfig"
	"go.temporal.io/sdk/log"
	"google.golang.org/grpc"
)

// Options says how to reach Temporal. What is left empty comes from the standard TEMPORAL_*
// environment, and from the file of profiles if TEMPORAL_PROFILE or TEMPORAL_CONFIG_FILE is set.
type Options struct {
	Address   string
	Namespace string // "default" if nothing names one
	APIKey    string // implies TLS
	TLS       TLS
	// Embedded ignores the environment, which is meant for another server.
	Embedded bool
	Identity string       // how Temporal shows this client; empty means pid@host
	Logger   *slog.Logger // nil means slog.Default()
}

// TLS is on if any field is set. The files are PEM.
type TLS struct {
	Enabled    bool
	CA         string // empty means the system's roots
	Cert, Key  string // for mutual TLS
	ServerName string
}

// Client is a connection to one namespace.
type Client struct {
	client.Client
	Address, Namespace string

	log          *slog.Logger
	unsearchable atomic.Bool
}

// Dial connects, and checks that the namespace exists.
func Dial(ctx context.Context, o Options) (*Client, error) {
	o.Logger = cmp.Or(o.Logger, slog.Default())
	options, err := o.resolve()
	if err != nil {
		return nil, fmt.Errorf("cannot use the settings for Temporal: %w", err)
	}
	c := &Client{Address: options.HostPort, Namespace: options.Namespace, log: o.Logger}
	options.ConnectionOptions.DialOptions = append(options.ConnectionOptions.DialOptions, grpc.WithChainUnaryInterceptor(c.noticeRefusedAttributes))
	if c.Client, err = client.DialContext(ctx, options); err != nil {
		return nil, fmt.Errorf("cannot connect to Temporal at %s: %w", options.HostPort, err)
	}
	if err := checkNamespace(ctx, c.Client, options); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (o Options) resolve() (client.Options, error) {
	var profile envconfig.ClientConfigProfile
	if !o.Embedded {
		// The default profile is its owner's choice for the temporal CLI. Its key must not go to whatever server is named here.
		unasked := os.Getenv("TEMPORAL_PROFILE") == "" && os.Getenv("TEMPORAL_CONFIG_FILE") == ""
		var err error
		if profile, err = envconfig.LoadClientConfigProfile(envconfig.LoadClientConfigProfileOptions{DisableFile: unasked}); err != nil {
			return client.Options{}, err
		}
	}
	profile.Address = cmp.Or(o.Address, profile.Address, client.DefaultHostPort)
	profile.Namespace = cmp.Or(o.Namespace, profile.Namespace, client.DefaultNamespace)
	profile.APIKey = cmp.Or(o.APIKey, profile.APIKey)
	if o.TLS != (TLS{}) {
		profile.TLS = cmp.Or(profile.TLS, new(envconfig.ClientConfigTLS))
		o.TLS.override(profile.TLS)
	}
	options, err := profile.ToClientOptions(envconfig.ToClientOptionsRequest{})
	options.Identity = o.Identity
	if o.Embedded {
		options.ConnectionOptions.GrpcCompression = &client.GrpcCompressionNone{}
	}
	options.Logger = log.NewStructuredLogger(slog.New(quiet{o.Logger.Handler()}))
	if config := options.ConnectionOptions.TLS; config != nil && len(config.Certificates) > 0 && profile.TLS.ClientCertPath != "" {
		rereadCertificate(config, profile.TLS.ClientCertPath, profile.TLS.ClientKeyPath, o.Logger)
	}
	return options, err
}

func (t TLS) override(profile *envconfig.ClientConfigTLS) {
	profile.Disabled = false
	profile.ServerName = cmp.Or(t.ServerName, profile.ServerName)
	if t.CA != "" {
		profile.ServerCACertPath, profile.ServerCACertData = t.CA, nil
	}
	if t.Cert != "" || t.Key != "" {
		profile.ClientCertPath, profile.ClientCertData = t.Cert, nil
		profile.ClientKeyPath, profile.ClientKeyData = t.Key, nil
	}
}
