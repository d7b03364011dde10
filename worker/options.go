package worker

import "log/slog"

// The addresses that "lockstep serve" uses unless it is told otherwise.
const (
	DefaultListen         = "127.0.0.1:9339"
	DefaultHTTPListen     = "127.0.0.1:9340"
	DefaultConsoleListen  = "127.0.0.1:9341"
	DefaultTemporalListen = "127.0.0.1:7233"
	DefaultUIListen       = "127.0.0.1:8233"
	DefaultData           = "./lockstep-data"
)

// Options are the flags of "lockstep serve". Any address may have port 0.
type Options struct {
	// Config is the configuration file.
	Config string
	// Data is the folder of lockstep.db and temporal.db. With both Store and Temporal it is not used.
	Data string
	// Store is a postgres:// URL. Empty means SQLite.
	Store string
	// Name tells this node from the others on the same store, and must stay the same when it restarts.
	// Empty means the host's name and the port of Listen.
	Name string

	// Listen serves gNMI, the management service, health and reflection.
	Listen string
	// HTTPListen serves /healthz, /readyz and /metrics. Empty means not at all.
	HTTPListen string
	// Profiling serves Go's profiles there too, under /debug/pprof/.
	Profiling bool
	// ConsoleListen serves the console and the HTTP API. Empty means not at all.
	ConsoleListen string
	// ConsoleAnyPort lets the console take a free port if that of ConsoleListen is in use.
	ConsoleAnyPort bool
	// TemporalListen and UIListen are for the embedded Temporal. An empty UIListen means no UI.
	TemporalListen, UIListen string
	// AllowHosts are the names, besides those of loopback, under which HTTPListen, ConsoleListen and UIListen answer.
	// Commas separate them.
	AllowHosts string
	// AllowInsecure permits listening beyond loopback without TLS and authentication.
	AllowInsecure bool

	// Temporal, when it has an address, is used instead of the embedded one.
	Temporal Temporal
	// Logger must be set.
	Logger *slog.Logger
}

// Temporal says how to reach an outside Temporal. What is left empty comes from the TEMPORAL_* environment.
type Temporal struct {
	Address, Namespace, APIKey string
	TLS                        bool
	// CA, Cert and Key are PEM files.
	CA, Cert, Key, ServerName string
	// UI is the URL of its web UI, to which the console links.
	UI string
}

// Addresses says where a node listens. One that it does not have is empty.
type Addresses struct {
	GNMI     string `json:"gnmi"`
	HTTP     string `json:"http,omitempty"`
	Temporal string `json:"temporal"`
	UI       string `json:"ui,omitempty"`
	// Console is a URL.
	Console string `json:"console,omitempty"`
}
