// Package convert turns a list of one type into a list of another. A result is never nil, so that it is an array in JSON.
package convert

// Each converts every item of a list.
func Each[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for n, item := range list {
		converted[n] = convert(item)
	}
	return converted
}

// Texts converts a list from one string type to another.
func Texts[To, From ~string](list []From) []To {
	return Each(list, func(text From) To { return To(text) })
}
