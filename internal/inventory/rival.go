package inventory

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// Rival is another target that would manage the same configuration of the same device. Each would undo the other's work.
type Rival struct {
	Name    change.Target
	Address string
	// Shared is a path that both have in their scopes.
	Shared leaf.Path
	// Earlier is set when the rival comes first in the configuration file.
	Earlier bool
}

// seat is one configuration behind one socket. A proxy, or a device with several, tells them apart by the rest.
type seat struct{ host, port, serverName, prefix, origin string }

// lookupPatience bounds the time that all names together get to resolve. One that does not is compared as it is written.
const lookupPatience = 2 * time.Second

func (inv *Inventory) findRivals(cfg *config.Config) {
	hosts := inv.resolveHosts()
	seated := map[seat][]*Target{}
	for n, t := range inv.targets {
		e := t.Endpoint
		_, port, _ := net.SplitHostPort(e.Address)
		for _, host := range hosts[n] {
			at := seat{host, strings.TrimLeft(port, "0"), e.TLS.ServerName, e.Profile.PrefixTarget, e.Profile.Origin}
			if e.Protocol == profile.NETCONF {
				at.prefix, at.origin = "", ""
			}
			for _, other := range seated[at] {
				shared := t.Scope.Shares(other.Scope)
				if shared == "" || slices.ContainsFunc(t.Rivals, func(r Rival) bool { return r.Name == other.Name }) {
					continue
				}
				later := slices.Index(cfg.Order, t.Name) >= slices.Index(cfg.Order, other.Name)
				t.Rivals, other.Rivals = append(t.Rivals, Rival{other.Name, other.Endpoint.Address, shared, later}), append(other.Rivals, Rival{t.Name, e.Address, shared, !later})
			}
			seated[at] = append(seated[at], t)
		}
	}
}

// resolveHosts returns the addresses of each target's host.
func (inv *Inventory) resolveHosts() [][]string {
	ctx, cancel := context.WithTimeout(context.Background(), lookupPatience)
	defer cancel()
	hosts := make([][]string, len(inv.targets))
	var lookups errgroup.Group
	lookups.SetLimit(64)
	for n, t := range inv.targets {
		host, _, _ := net.SplitHostPort(t.Endpoint.Address)
		hosts[n] = []string{canonicalHost(host)}
		if _, err := netip.ParseAddr(host); err == nil || len(inv.targets) == 1 {
			continue
		}
		lookups.Go(func() error {
			found, _ := net.DefaultResolver.LookupHost(ctx, host)
			for _, address := range found {
				hosts[n] = append(hosts[n], canonicalHost(address))
			}
			slices.Sort(hosts[n])
			hosts[n] = slices.Compact(hosts[n])
			return nil
		})
	}
	_ = lookups.Wait() // None fails.
	return hosts
}

func canonicalHost(host string) string {
	if address, err := netip.ParseAddr(host); err == nil {
		return address.Unmap().String()
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

// Conflict returns an error that names two targets which are rivals, or nil.
func (inv *Inventory) Conflict() error {
	for _, t := range inv.targets {
		for _, r := range t.Rivals {
			if r.Earlier {
				return failure.Invalid.Errorf("%s and %s have the same address, %s, and would both manage %s there; correct the address, or have one of them ignore what is the other's",
					r.Name, t.Name, t.Endpoint.Address, r.Shared)
			}
		}
	}
	return nil
}
