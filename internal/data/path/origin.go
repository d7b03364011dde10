package path

import (
	"errors"
	"slices"
	"strings"
)

// standardOrigins say nothing about the module of a path.
var standardOrigins = []string{"openconfig", "rfc7951"}

// cutOrigin takes the "origin:" off a path, and returns the origin, if any.
// With no slash after the colon, a module is already part of the first element.
func cutOrigin(text string) (origin, rest string) {
	origin, rest, found := strings.Cut(text, ":")
	if found && (rest != "" && slices.Contains(standardOrigins, origin) || isName(origin) && strings.HasPrefix(rest, "/")) {
		return origin, rest
	}
	return "", text
}

// The reasons why an origin does not go with a path.
var (
	// ErrNoNode means that the path starts with no node that could carry the module.
	// Read without its origin, it would also stand for what other modules hold.
	ErrNoNode      = errors.New("after a module as the origin, name one of that module's nodes")
	ErrOtherModule = errors.New("the origin is not the module that the path names")
)

// Qualify takes any origin but the standard ones for the module of the first element, and writes it there.
func (p Path) Qualify(origin string) error {
	switch {
	case origin == "" || slices.Contains(standardOrigins, origin):
	case len(p) == 0 || p[0].IsWildcard() || !isName(origin) || strings.Contains(origin, ":"):
		return ErrNoNode
	case !strings.Contains(p[0].Name, ":"):
		p[0].Name = origin + ":" + p[0].Name
	case !strings.HasPrefix(p[0].Name, origin+":"):
		return ErrOtherModule
	}
	return nil
}

// IsWildcard reports whether the element stands for any name.
func (e Elem) IsWildcard() bool { return e.Name == "*" || e.Name == "..." }
