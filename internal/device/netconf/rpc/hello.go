package rpc

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// Capability names something that a device may offer in its hello.
type Capability string

// The capabilities.
const (
	Base10          Capability = "base:1.0"
	Base11          Capability = "base:1.1"
	Candidate       Capability = "capability:candidate:1.0"
	WritableRunning Capability = "capability:writable-running:1.0"
	Startup         Capability = "capability:startup:1.0"
	Validate10      Capability = "capability:validate:1.0"
	Validate11      Capability = "capability:validate:1.1"
	Persist         Capability = "capability:confirmed-commit:1.1"
	RollbackOnError Capability = "capability:rollback-on-error:1.0"
	WithDefaults    Capability = "capability:with-defaults:1.0"
)

const (
	capabilityPrefix = "urn:ietf:params:netconf:"
	// draftPrefix is what devices from before RFC 4741 use, and some still do.
	draftPrefix = "urn:ietf:params:xml:ns:netconf:"
)

// Hello is what a device says of itself.
type Hello struct {
	// ID is the session's number on the device.
	ID string
	// Capabilities holds the parameters of each capability, and Modules those of each module that is announced.
	Capabilities map[Capability]url.Values
	Modules      []url.Values
}

// Has reports whether the device offers a capability.
func (h Hello) Has(c Capability) bool { return h.Capabilities[c] != nil }

func (h Hello) isYuma() bool {
	return slices.ContainsFunc(h.Modules, func(m url.Values) bool { return strings.HasPrefix(m.Get("module"), "yuma") })
}

func (h *Hello) add(uri string) {
	name, query, _ := strings.Cut(uri, "?")
	parameters, _ := url.ParseQuery(strings.ReplaceAll(query, "&amp;", "&")) // It keeps those that are sound.
	if parameters.Has("module") {
		h.Modules = append(h.Modules, parameters)
	}
	if short, ok := strings.CutPrefix(strings.Replace(name, draftPrefix, capabilityPrefix, 1), capabilityPrefix); ok && !parameters.Has("module") {
		h.Capabilities[Capability(short)] = parameters
	}
}

func (s *Session) greet() error {
	// Both sides begin at once. If the device has left, reading says more than writing.
	sendErr := s.send(`<hello xmlns="`+xmldata.Base+`"><capabilities><capability>`+capabilityPrefix+string(Base10)+`</capability><capability>`+
		capabilityPrefix+string(Base11)+`</capability></capabilities></hello>`, false)
	s.Capabilities = map[Capability]url.Values{}
	if _, err := s.in.ReadSlice('<'); err != nil { // A shell may print a greeting of its own first.
		return errors.New("logged in, but the device sends no NETCONF hello; is its NETCONF server running, and may this user use it?")
	}
	_ = s.in.UnreadByte() // One has just been read.
	in := s.scan()
	for range in.Children() {
		for part := range in.Children() {
			switch part.Local {
			case "session-id":
				s.ID = in.Word()
			case "capabilities":
				for range in.Children() {
					s.add(in.Word())
				}
			}
		}
	}
	switch s.chunked = s.Has(Base11); {
	case in.Err() != nil:
		return fmt.Errorf("cannot read the device's hello: %w", in.Err())
	case !s.Has(Base10) && !s.Has(Base11):
		return errors.New("the device's hello offers neither NETCONF 1.0 nor 1.1")
	}
	return sendErr
}
