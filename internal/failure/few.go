package failure

import (
	"fmt"
	"strings"
)

// Few names the first few of a list, for a message.
func Few[Name ~string](list []Name) string {
	const shown = 5
	var names []string
	for _, name := range list[:min(len(list), shown)] {
		names = append(names, string(name))
	}
	if len(list) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(list)-shown))
	}
	return strings.Join(names, ", ")
}
