package path

import (
	"slices"
	"strings"
)

// standardOrigins say nothing about the module of a path.
var standardOrigins = []string{"openconfig", "rfc7951"}

// cutOrigin takes the "origin:" off a path, and returns the module that it names, if any.
// With no slash after the colon, a module is already part of the first element.
func cutOrigin(text string) (module, rest string) {
	origin, rest, found := strings.Cut(text, ":")
	switch {
	case found && rest != "" && slices.Contains(standardOrigins, origin):
		return "", rest
	case found && isName(origin) && strings.HasPrefix(rest, "/"):
		return origin, rest
	}
	return "", text
}

// qualify puts the first element into a module, or says why it cannot.
func (p Path) qualify(module string) (problem string) {
	switch {
	case module == "":
	case len(p) == 0 || p[0].Name == "*" || p[0].Name == "...":
		// Read without its origin, the path would also stand for what other modules hold.
		return "after a module as the origin, name one of that module's nodes"
	case !strings.Contains(p[0].Name, ":"):
		p[0].Name = module + ":" + p[0].Name
	case !strings.HasPrefix(p[0].Name, module+":"):
		return "the origin is not the module that the path names"
	}
	return ""
}
