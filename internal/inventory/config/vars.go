package config

import (
	"encoding/json"
	"maps"
	"regexp"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// Vars holds a target's variables for intents, as compact JSON.
type Vars = map[string]json.RawMessage

// intentVariable matches what an intent would fill in, or an escape. In a variable's own value that is plain text.
var intentVariable = regexp.MustCompile(`\$?\$\{(target\}|vars\.|labels\.)`)

// vars returns the inherited variables with those of a node over them. Each takes the place of its namesake whole.
func (l *loader) vars(inherited Vars, node document.Node) (Vars, error) {
	if !node.IsMapping() {
		return inherited, node.NeedMapping()
	}
	vars := Vars{}
	maps.Copy(vars, inherited)
	for name, member := range node.Members() {
		var err error
		if vars[name], err = document.MapStrings(member.JSON(), expandVariable); err != nil {
			return nil, member.Errorf("%s: %w", name, err)
		}
	}
	return vars, nil
}

func expandVariable(written string) (rawjson.Value, error) {
	text, err := expand(intentVariable.ReplaceAllString(written, "$$$${$1"))
	return rawjson.Quote(text), err
}
