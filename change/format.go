package change

import (
	"encoding/json"
	"reflect"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// YAML writes the request as a person would. A request that is one intent and nothing else becomes that intent's file.
func (r Request) YAML() ([]byte, error) {
	text, err := json.Marshal(r)
	if len(r.Intents) == 1 && reflect.DeepEqual(r, Request{Intents: r.Intents}) {
		in := r.Intents[0]
		in.Origin = Origin{}
		text, err = json.Marshal(in)
	}
	if err != nil {
		return nil, err
	}
	return document.YAML(text)
}
