package simulator

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// step is one element of a path, with its module set apart.
type step struct {
	module, name string
	keys         map[string]string
}

type route []step

func newStep(name string, keys map[string]string) step {
	if module, local, ok := strings.Cut(name, ":"); ok {
		return step{module, local, keys}
	}
	return step{name: name, keys: keys}
}

func (s step) wild() bool {
	return s.name == "*" || s.name == "..." || slices.Contains(slices.Collect(maps.Values(s.keys)), "*")
}

func (r route) String() string {
	var b strings.Builder
	for _, s := range r {
		b.WriteString("/" + s.name + predicate(s.keys))
	}
	if b.Len() == 0 {
		return "/"
	}
	return b.String()
}

func predicate(keys map[string]string) string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(keys)) {
		value := strings.ReplaceAll(strings.ReplaceAll(keys[name], `\`, `\\`), `]`, `\]`)
		b.WriteString("[" + name + "=" + value + "]")
	}
	return b.String()
}

var (
	stepSyntax = regexp.MustCompile(`(?s)^/([^/\[\]=]+)((?:\[[^/\[\]=]+=(?:\\.|[^\\\]])*\])*)`)
	keySyntax  = regexp.MustCompile(`(?s)\[([^=]+)=((?:\\.|[^\\\]])*)\]`)
	escaped    = regexp.MustCompile(`(?s)\\(.)`)
)

// parseRoute reads a path such as /interfaces/interface[name=eth0]/config.
func parseRoute(text string) (route, error) {
	var r route
	for rest := "/" + strings.TrimPrefix(text, "/"); rest != "/" && rest != ""; {
		m := stepSyntax.FindStringSubmatch(rest)
		if m == nil {
			return nil, fmt.Errorf("malformed path %q; write it like /interfaces/interface[name=eth0]/config", text)
		}
		keys := map[string]string{}
		for _, k := range keySyntax.FindAllStringSubmatch(m[2], -1) {
			keys[k[1]] = escaped.ReplaceAllString(k[2], "$1")
		}
		r, rest = append(r, newStep(m[1], keys)), rest[len(m[0]):]
	}
	return r, nil
}

// within reports whether the printed path inner is outer or lies beneath it.
func within(inner, outer string) bool {
	rest, ok := strings.CutPrefix(inner, strings.TrimSuffix(outer, "/"))
	return ok && (rest == "" || rest[0] == '/' || rest[0] == '[')
}

// route joins a request's prefix and path, if this kind of device accepts their shape.
func (b Behaviour) route(origins map[string]string, prefix, tail *gnmi.Path) (route, error) {
	var r route
	for _, e := range slices.Concat(prefix.GetElem(), tail.GetElem()) {
		if e.GetName() == "" {
			return nil, invalid("a path element has no name")
		}
		s := newStep(e.GetName(), maps.Clone(e.GetKey()))
		for name, value := range s.keys {
			s.keys[name] = b.normalize(value)
		}
		r = append(r, s)
	}
	origin := prefix.GetOrigin() + tail.GetOrigin()
	var demanded string
	if len(r) > 0 {
		demanded = origins[r[0].name]
	} else if slices.Contains(slices.Collect(maps.Values(origins)), origin) {
		demanded = origin
	}
	switch {
	case prefix.GetOrigin() != "" && tail.GetOrigin() != "":
		return nil, invalid("origin is in both the prefix and the path")
	case b.has(NoEmptyPrefix) && prefix != nil && len(prefix.Elem) == 0 && prefix.Origin+prefix.Target == "":
		return nil, invalid("the prefix is empty")
	case b.has(OCYANGTarget) && prefix.GetTarget() != "OC-YANG":
		return nil, invalid("the prefix target must be OC-YANG")
	case demanded != "":
		if cmp.Or(origin, "openconfig") != demanded {
			return nil, invalid("origin %q has no %s", origin, r)
		}
	case b.has(RFC7951Origin) && (origin != "rfc7951" || len(r) > 0 && r[0].module == ""):
		return nil, invalid("%s needs origin rfc7951 and a module on its first element", r)
	case !b.has(RFC7951Origin) && origin != "" && origin != "openconfig":
		return nil, status.Errorf(codes.Unimplemented, "origin %q is not supported", origin)
	}
	return r, nil
}

// normalize returns a key or a string as the device keeps it.
func (b Behaviour) normalize(text string) string {
	if b.has(LowersIPv6) && isIPv6(text) {
		return strings.ToLower(text)
	}
	return text
}

func isIPv6(text string) bool {
	host, _, _ := strings.Cut(text, "/")
	address, err := netip.ParseAddr(host)
	return err == nil && address.Is6()
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}
