// Package hostcheck keeps web pages from using an HTTP listener through their visitor's browser.
//
// A page can have its own name resolve to 127.0.0.1 (DNS rebinding), and the browser then lets it read and write
// whatever listens there. It cannot choose the headers Host and Origin, which still carry that name.
package hostcheck

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// Names are those that a user allows besides the loopback names. The zero value has none.
type Names struct{ listed []string }

var hostName = regexp.MustCompile(`^[a-z0-9_.-]+$`)

// Parse reads host names and IP addresses. A port after one is ignored, since a tunnel or a proxy changes it.
func Parse(hosts []string) (Names, error) {
	var n Names
	for _, host := range hosts {
		name := nameOf(strings.TrimSpace(host))
		if strings.Contains(host, "/") || !hostName.MatchString(name) && !isAddress(name) {
			return Names{}, fmt.Errorf("%q is not a host name, such as lockstep.example.net", host)
		}
		n.listed = append(n.listed, name)
	}
	return n, nil
}

// Protect answers 403 to a request whose Host or Origin is neither a loopback name nor listed, and passes the others to next.
//
// A listener beyond loopback is meant to be reached under other names. It also takes any IP address as Host and,
// while no name is listed, any name. An Origin is then also taken if it is the same as the Host.
func (n Names) Protect(listener net.Addr, next http.Handler) http.Handler {
	exposed := !config.IsLoopback(nameOf(listener.String()))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := nameOf(r.Host)
		// No browser leaves Host out, and some health checks do.
		hostOK := r.Host == "" || n.allow(host) || exposed && (len(n.listed) == 0 || isAddress(host))
		switch origin := r.Header.Get("Origin"); {
		case !hostOK:
			http.Error(w, fmt.Sprintf("Lockstep does not answer to the name %q. If that name is yours, start the server with --allow-host and the name.", host), http.StatusForbidden)
		case origin != "" && !n.allowOrigin(origin, r.Host):
			http.Error(w, fmt.Sprintf("Lockstep takes no requests from pages of %q.", origin), http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (n Names) allow(name string) bool {
	return config.IsLoopback(name) || slices.Contains(n.listed, name)
}

func (n Names) allowOrigin(origin, allowedHost string) bool {
	u, err := url.Parse(origin)
	return err == nil && u.Host != "" && (n.allow(nameOf(u.Host)) || strings.EqualFold(u.Host, allowedHost))
}

// nameOf drops the port, and what else does not tell two hosts apart.
func nameOf(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

func isAddress(name string) bool {
	_, err := netip.ParseAddr(name)
	return err == nil
}
