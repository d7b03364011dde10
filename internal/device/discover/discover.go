// Package discover finds out what a device is, and how lockstep.yaml should describe it. It only reads the device.
package discover

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/device/gnmi"
	"github.com/lockstep-config/lockstep/internal/device/netconf"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Options say which device to look at.
type Options struct {
	// Name is what the target and its model are to be called.
	Name     string
	Endpoint profile.Endpoint
	// PasswordFile is where the endpoint's password came from, if from a file.
	PasswordFile string
	// Dirs hold YANG files. The first gets those of a NETCONF device.
	Dirs []string
	// Profile is proposed from the device's modules if it is empty.
	Profile string
}

// Report is what was found. After an error, it holds what was found until then.
type Report struct {
	Address     string           `json:"address"`
	Protocol    profile.Protocol `json:"protocol"`
	Certificate *Certificate     `json:"certificate,omitempty"`
	HostKey     *rpc.HostKey     `json:"host_key,omitempty"`
	Version     string           `json:"version,omitempty"`
	Encodings   []string         `json:"encodings,omitempty"`
	// Capabilities and Abilities are NETCONF's.
	Capabilities []string           `json:"capabilities,omitempty"`
	Abilities    *netconf.Abilities `json:"abilities,omitempty"`
	Modules      []Module           `json:"modules,omitempty"`
	Profile      string             `json:"profile,omitempty"`
	// Warnings counts those of the model.
	Warnings int   `json:"model_warnings,omitempty"`
	Read     *Read `json:"read,omitempty"`
	// Config is the text for lockstep.yaml.
	Config string `json:"config,omitempty"`
}

// Certificate describes a device's TLS certificate.
type Certificate struct {
	Subject string    `json:"subject"`
	Issuer  string    `json:"issuer"`
	Names   []string  `json:"names,omitempty"`
	Expires time.Time `json:"expires"`
	SHA256  string    `json:"sha256"`
}

// Read is what came of reading the device's configuration.
type Read struct {
	Leaves  int      `json:"leaves"`
	Skipped []string `json:"skipped,omitempty"`
	Unread  []string `json:"unread,omitempty"`
}

// Run looks at a device.
func Run(ctx context.Context, o Options) (*Report, error) {
	d := &discovery{Options: o, Report: &Report{Address: o.Endpoint.Address, Protocol: o.Endpoint.Protocol}}
	find := d.overGNMI
	if o.Endpoint.Protocol == profile.NETCONF {
		find = d.overNETCONF
	}
	err := find(ctx)
	if d.Report.Profile != "" {
		d.Config = d.config()
	}
	return d.Report, err
}

type discovery struct {
	Options
	*Report
	source schema.Source
}

// propose chooses a profile by the names of the device's modules, unless the user has chosen one.
func (d *discovery) propose() error {
	d.Report.Profile = d.Options.Profile
	for _, sign := range [][2]string{
		{"Cisco-IOS-XR-", "cisco-iosxr"}, {"Cisco-IOS-XE-", "cisco-iosxe"}, {"Cisco-NX-OS-", "cisco-nxos"},
		{"junos-", "juniper"}, {"jnx-", "juniper"}, {"nokia-", "nokia-sros"}, {"sonic-", "sonic"}, {"", profile.Generic},
	} {
		if d.Report.Profile == "" && (sign[0] == "" || slices.ContainsFunc(d.Modules, func(m Module) bool { return strings.HasPrefix(m.Name, sign[0]) })) {
			d.Report.Profile = sign[1]
		}
	}
	var err error
	d.Endpoint.Profile, err = profile.Named(d.Report.Profile)
	return err
}

func (d *discovery) read(ctx context.Context, conn device.Conn) error {
	r, err := conn.Read(ctx)
	if err != nil {
		return fmt.Errorf("cannot read its configuration: %w", err)
	}
	d.Read = &Read{Leaves: len(r.Leaves), Skipped: r.Skipped}
	for _, u := range r.Unread {
		d.Read.Unread = append(d.Read.Unread, fmt.Sprintf("%s: %s", u.Path, u.Reason))
	}
	return nil
}

func (d *discovery) overNETCONF(ctx context.Context) error {
	session, err := rpc.Dial(ctx, d.Endpoint)
	if untrusted, ok := errors.AsType[*rpc.Untrusted](err); ok {
		d.HostKey = &untrusted.HostKey
	}
	if err != nil {
		return err
	}
	defer session.Close()
	d.HostKey, d.Encodings, d.Version = &session.HostKey, []string{"xml"}, "1.0"
	if session.Has(rpc.Base11) {
		d.Version = "1.1"
	}
	for c := range session.Capabilities {
		d.Capabilities = append(d.Capabilities, strings.TrimPrefix(string(c), "capability:"))
	}
	slices.Sort(d.Capabilities)
	listed, err := netconf.Modules(ctx, session)
	if err != nil {
		return err
	}
	for _, m := range listed {
		d.Modules = append(d.Modules, Module{Name: m.Name, Version: m.Revision, Implemented: m.Implemented, Features: m.Features, Deviations: m.Deviations})
	}
	if err := d.propose(); err != nil {
		return err
	}
	d.Abilities = new(netconf.AbilitiesOf(session.Hello, d.Endpoint.Profile.NETCONF))
	if len(d.Dirs) == 0 {
		return nil
	}
	if err := d.download(ctx, session); err != nil {
		return err
	}
	model, err := d.load()
	if err != nil {
		return err
	}
	return d.read(ctx, netconf.Over(session, d.Endpoint, model))
}

func (d *discovery) overGNMI(ctx context.Context) error {
	if !d.Endpoint.Insecure {
		d.noteCertificate(ctx)
	}
	capabilities, err := gnmi.Capabilities(ctx, d.Endpoint)
	if err != nil {
		return err
	}
	d.Version = capabilities.GetGNMIVersion()
	for _, e := range capabilities.GetSupportedEncodings() {
		d.Encodings = append(d.Encodings, strings.ToLower(e.String()))
	}
	for _, m := range capabilities.GetSupportedModels() {
		name := m.GetName()[strings.LastIndexByte(m.GetName(), ':')+1:] // SR Linux puts the namespace first.
		d.Modules = append(d.Modules, Module{Name: name, Version: m.GetVersion(), Implemented: true})
	}
	slices.SortStableFunc(d.Modules, func(a, b Module) int { return strings.Compare(a.Name, b.Name) })
	d.Modules = slices.CompactFunc(d.Modules, func(a, b Module) bool { return a.Name == b.Name })
	if err := d.propose(); err != nil || len(d.Dirs) == 0 {
		return err
	}
	model, err := d.load()
	if err != nil {
		return err
	}
	first := d.readGNMI(ctx, model)
	// A device that advertises only standard modules shows its make by what it refuses.
	for _, name := range profile.Names() {
		if !device.IsRefusal(first) || d.Options.Profile != "" {
			break
		}
		if d.Endpoint.Profile, _ = profile.Named(name); name != d.Report.Profile && d.readGNMI(ctx, model) == nil {
			d.Report.Profile, first = name, nil
		}
	}
	return first
}

func (d *discovery) readGNMI(ctx context.Context, model *schema.Model) error {
	conn, err := gnmi.Dial(ctx, d.Endpoint, model)
	if err != nil {
		return err
	}
	defer conn.Close()
	return d.read(ctx, conn)
}

func (d *discovery) noteCertificate(ctx context.Context) {
	c := gnmi.Certificate(ctx, d.Endpoint)
	if c == nil {
		return
	}
	d.Certificate = &Certificate{c.Subject.String(), c.Issuer.String(), c.DNSNames, c.NotAfter, profile.Pin(sha256.Sum256(c.Raw)).String()}
	for _, ip := range c.IPAddresses {
		d.Certificate.Names = append(d.Certificate.Names, ip.String())
	}
}
