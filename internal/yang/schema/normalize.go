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
			return normalizePrefix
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

// normalizePrefix keeps the host bits, though RFC 6991 clears them: devices use prefix types for an address with its length.
func normalizePrefix(text string) string {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix.String()
	}
	return text
}
