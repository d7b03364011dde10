package simulator

import "slices"

// validate checks what was written since it last ran, and every reference.
func (e *edit) validate() error {
	if e.quirks.has(ValidatesEachOperation) {
		for _, w := range e.log[e.checked:] {
			if err := checkConfigKeys(w); err != nil {
				return err
			}
		}
		e.checked = len(e.log)
	}
	for from, to := range e.references {
		targets := map[string]bool{}
		e.eachValue(to, func(_ *node, text string) { targets[text] = true })
		var err error
		e.eachValue(from, func(n *node, text string) {
			if !targets[text] {
				err = invalid("%s refers to %q, which is not in %s", n.path(), text, to)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// checkConfigKeys enforces OpenConfig's rule that each key of an entry refers to its twin in "config".
func checkConfigKeys(w write) error {
	config := w.parent
	if w.slot == "config" && w.new != nil {
		config = w.new
	}
	if config.name != "config" || !config.attached() {
		return nil
	}
	for name, key := range config.parent.keys {
		if twin := config.children[name]; twin == nil || !sameKey(unquote(twin.text), key) {
			return invalid("%s/%s must equal the entry's key", config.path(), name)
		}
	}
	return nil
}

// eachValue visits the values of the leaves at a path that Start has checked.
func (d *data) eachValue(path string, visit func(n *node, text string)) {
	r, _ := parseRoute(path)
	for _, n := range slices.DeleteFunc(d.root.find(r, ownChildren), func(n *node) bool { return n.kind != leaf }) {
		v := stored(n.text)
		if v.shape == scalar {
			v.items = []value{v}
		}
		for _, item := range v.items {
			visit(n, unquote(item.text))
		}
	}
}
