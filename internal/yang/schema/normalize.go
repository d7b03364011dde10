package schema

import (
	"net/netip"
	"strings"
)

// normalizer returns the canonical form of a well-known typedef, which its module gives only in prose, or nil.
func normalizer(module, typedef string) func(string) string {
	switch module {
	case "ietf-inet-types", "openconfig-inet-types":
		switch typedef {
		case "ipv6-address", "ipv6-address-zoned":
			return normalizeAddress
		case "ipv4-prefix", "ipv6-prefix":
			// OpenConfig also uses its prefixes for an address with a length, so their host bits stay.
			return func(text string) string { return normalizePrefix(text, module == "ietf-inet-types") }
		}
	case "ietf-yang-types", "openconfig-yang-types":
		switch typedef {
		case "mac-address", "phys-address", "hex-string", "uuid":
			return strings.ToLower
		}
	}
	return nil
}

func normalizeAddress(text string) string {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.String()
	}
	return text
}

func normalizePrefix(text string, clearHost bool) string {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return text
	}
	if clearHost {
		prefix = prefix.Masked()
	}
	return prefix.String()
}
