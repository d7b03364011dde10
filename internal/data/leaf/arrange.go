package leaf

// Arrange returns the items that it is given, with those that wanted names put in its order. The others keep their places.
// Neither list has an item twice.
func Arrange[Item comparable](items, wanted []Item) []Item {
	places := make(map[Item]bool, len(items))
	for _, item := range items {
		places[item] = false
	}
	var next []Item
	for _, item := range wanted {
		if _, there := places[item]; there {
			places[item], next = true, append(next, item)
		}
	}
	arranged := make([]Item, len(items))
	for n, item := range items {
		if places[item] {
			item, next = next[0], next[1:]
		}
		arranged[n] = item
	}
	return arranged
}
