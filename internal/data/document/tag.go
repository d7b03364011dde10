package document

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// Tags gives YAML tags such as "!env" a meaning. Each function turns the word after its tag into the text that it stands for.
type Tags map[string]func(word string) (string, error)

// tagged writes the text that a tag stands for. No error quotes that, since it may be a password.
func (w *rewriter) tagged(n *yaml.Node) error {
	read := w.tags[n.Tag]
	switch {
	case len(w.tags) == 0:
		return w.errorf(n, "a YAML tag has no meaning here; quote a value that starts with !")
	case read == nil:
		return w.errorf(n, "the YAML tags here are %s; quote a value that starts with !", strings.Join(slices.Sorted(maps.Keys(w.tags)), " and "))
	case n.Kind != yaml.ScalarNode || n.Value == "":
		return w.errorf(n, "%s needs one name after it", n.Tag)
	}
	text, err := read(n.Value)
	switch {
	case err != nil:
	case text == "":
		err = errors.New("it is empty")
	case !utf8.ValidString(text):
		err = errors.New("it is not UTF-8")
	}
	if err != nil {
		return w.errorf(n, "%s %.200s: %w", n.Tag, n.Value, err)
	}
	w.json = rawjson.AppendString(w.json, text)
	return w.countCopy(n, len(text))
}
