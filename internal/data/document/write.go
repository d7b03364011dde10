package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// MapStrings returns valid JSON with each string, other than a key, replaced by the value that with returns for its text.
func MapStrings(valid json.RawMessage, with func(text string) (rawjson.Value, error)) (json.RawMessage, error) {
	valid = Normalize(nil, valid)
	out := make([]byte, 0, len(valid))
	for {
		start := bytes.IndexByte(valid, '"')
		if start < 0 {
			return append(out, valid...), nil
		}
		end, _ := rawjson.End(valid, start)
		if end < len(valid) && valid[end] == ':' {
			out = append(out, valid[:end]...)
		} else if v, err := with(rawjson.Unquote(valid[start:end])); err != nil {
			return nil, err
		} else {
			out = append(append(out, valid[:start]...), v...)
		}
		valid = valid[end:]
	}
}

// YAML writes JSON as a person would write it in YAML. Parse reads that back as the same JSON.
func YAML(data json.RawMessage) ([]byte, error) {
	v, err := rawjson.Parse(data)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err = errors.Join(encoder.Encode(yamlNode(v)), encoder.Close())
	return out.Bytes(), err
}

func yamlNode(v rawjson.Value) *yaml.Node {
	switch v.Kind() {
	case rawjson.Object:
		n := &yaml.Node{Kind: yaml.MappingNode}
		for key, member := range v.Members() {
			n.Content = append(n.Content, yamlText(key), yamlNode(member))
		}
		return n
	case rawjson.Array:
		n := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		for item := range v.Elements() {
			if n.Content = append(n.Content, yamlNode(item)); item.Kind() == rawjson.Object {
				n.Style = 0
			}
		}
		return n
	case rawjson.String:
		return yamlText(v.Text())
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: string(v)}
}

// yamlText quotes what would read as another type, and escapes what a terminal or an editor would act on.
func yamlText(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if isNumber(text) || text == "<<" || strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}
