package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/data/rawjson"
)

// These bound what a short file can make of itself with aliases and merge keys.
const (
	maxExpansion = 64 << 20 // bytes copied
	maxMerged    = 2_000_000
)

func fromYAML(name string, text []byte, tags Tags) (*source, error) {
	w := &rewriter{
		tags:    tags,
		source:  &source{name: name, json: make([]byte, 0, len(text)), marks: []mark{{line: 1}}},
		written: map[*yaml.Node]span{},
		merged:  map[*yaml.Node][]member{},
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, explain(name, text, err)
		}
		root := document.Content[0]
		if isBlank(root) {
			continue
		}
		if len(w.json) > 0 {
			return nil, w.errorf(root, "a second YAML document; a file holds one")
		}
		if err := w.value(root, 0); err != nil {
			return nil, err
		}
	}
	if len(w.json) == 0 {
		w.json = []byte("null")
	}
	return w.source, nil
}

var (
	yamlMessage   = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
	// The library counts lines from 0 in these messages of its parser, and from 1 in those of its scanner.
	parserMessage = regexp.MustCompile(`^did not find expected (key|node content|<document|'-'|',')`)
)

// explain restates an error of the YAML library. It quotes nothing, since the text may be a password.
func explain(name string, text []byte, err error) error {
	line, message := 1, err.Error()
	if m := yamlMessage.FindStringSubmatch(message); m != nil {
		line, _ = strconv.Atoi(m[1])
		message = m[2]
	}
	if m := unknownAnchor.FindStringSubmatch(message); m != nil {
		before, _, _ := bytes.Cut(text, []byte("*"+m[1]))
		return errorAfter(name, before, errors.New("an alias names no anchor above it; quote a value that starts with *"))
	}
	switch {
	case parserMessage.MatchString(message):
		line++
		message += " in what starts here; check the indentation, and quote text that holds brackets or \": \""
	case strings.Contains(message, "cannot start any token"):
		message += "; indent with spaces, not tabs, and quote a value that starts with @, % or `"
	case strings.Contains(message, "mapping values are not allowed"):
		message += `; quote a value that holds ": ", and check the indentation, and that a plain space follows the key above`
	case strings.Contains(message, "expected alphabetic or numeric"):
		message += "; quote text that starts with * or &"
	}
	return &placedError{file: name, line: max(line, 1), err: notParsed("YAML", message)}
}

// rewriter writes a YAML tree as JSON.
type rewriter struct {
	*source
	tags           Tags
	written        map[*yaml.Node]span // the nodes that may be needed again
	merged         map[*yaml.Node][]member
	copied, merges int
}

// span is a stretch of the JSON. Its end is 0 while it is being written.
type span struct{ start, end int }

type member struct {
	key, value *yaml.Node
	inherited  bool
}

func (w *rewriter) errorf(n *yaml.Node, format string, args ...any) error {
	return &placedError{file: w.name, line: n.Line, err: fmt.Errorf(format, args...)}
}

func (w *rewriter) mark(n *yaml.Node) {
	if line := int32(n.Line); line != w.marks[len(w.marks)-1].line {
		w.marks = append(w.marks, mark{offset: int32(len(w.json)), line: line})
	}
}

func (w *rewriter) value(n *yaml.Node, depth int) error {
	w.mark(n)
	if n.Kind == yaml.AliasNode || n.Anchor != "" {
		return w.shared(n, depth)
	}
	return w.write(n, depth)
}

// shared writes a node once and copies its text after that, so that the cost of an alias is its size.
func (w *rewriter) shared(use *yaml.Node, depth int) error {
	n := resolve(use)
	s, ok := w.written[n]
	if !ok {
		start := len(w.json)
		w.written[n] = span{start: start}
		err := w.write(n, depth)
		w.written[n] = span{start: start, end: len(w.json)}
		return err
	}
	if s.end == 0 {
		return w.errorf(use, "an anchor contains its own alias")
	}
	w.json = append(w.json, w.json[s.start:s.end]...)
	return w.countCopy(use, s.end-s.start)
}

func (w *rewriter) countCopy(at *yaml.Node, size int) error {
	if w.copied += size; w.copied > maxExpansion {
		return w.errorf(at, "aliases expand to more than %d MiB", maxExpansion>>20)
	}
	return nil
}

func (w *rewriter) write(n *yaml.Node, depth int) error {
	switch {
	case n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.Tag, "!!"):
		return w.tagged(n)
	case n.Kind == yaml.ScalarNode:
		w.scalar(n)
		return nil
	case depth == maxDepth:
		return w.errorf(n, "%w", ErrTooDeep)
	case n.Kind == yaml.MappingNode:
		return w.mapping(n, depth+1)
	}
	w.json = append(w.json, '[')
	for i, item := range n.Content {
		if i > 0 {
			w.json = append(w.json, ',')
		}
		if err := w.value(item, depth+1); err != nil {
			return err
		}
	}
	w.json = append(w.json, ']')
	return nil
}

func (w *rewriter) scalar(n *yaml.Node) {
	switch {
	case isBlank(n):
		w.json = append(w.json, "null"...)
	case n.Style == 0 || n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str":
		w.json = AppendScalar(w.json, n.Value)
	default:
		w.json = rawjson.AppendString(w.json, n.Value)
	}
}

func isBlank(n *yaml.Node) bool {
	return n.Kind == yaml.ScalarNode && n.Tag == "!!null" && (n.Value == "" || n.Value == "null")
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func (w *rewriter) mapping(n *yaml.Node, depth int) error {
	members, err := w.members(n, depth)
	if err != nil {
		return err
	}
	w.json = append(w.json, '{')
	for i, m := range members {
		if i > 0 {
			w.json = append(w.json, ',')
		}
		if err := w.member(m, depth); err != nil {
			return err
		}
	}
	w.json = append(w.json, '}')
	return nil
}

func (w *rewriter) member(m member, depth int) error {
	key := resolve(m.key).Value
	if m.inherited || m.key.Kind == yaml.AliasNode {
		if err := w.countCopy(m.key, len(key)); err != nil {
			return err
		}
	}
	w.mark(m.key)
	w.json = append(rawjson.AppendString(w.json, key), ':')
	if m.inherited {
		return w.shared(m.value, depth)
	}
	return w.value(m.value, depth)
}

// members lists a mapping's members: first what it inherits through "<<" and does not override, then its own.
func (w *rewriter) members(n *yaml.Node, depth int) ([]member, error) {
	own := make([]member, 0, len(n.Content)/2)
	var merge *yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		switch key := pair[0]; {
		case resolve(key).Kind != yaml.ScalarNode:
			return nil, w.errorf(key, "a key must be text; quote one that starts with a bracket")
		case w.tags[resolve(key).Tag] != nil:
			return nil, w.errorf(key, "%s stands for a value, not for a key", resolve(key).Tag)
		case key.Tag != "!!merge":
			own = append(own, member{key: key, value: pair[1]})
		case merge != nil:
			return nil, w.errorf(key, "%w; merge several mappings with <<: [*a, *b]", duplicateKey(key.Value))
		default:
			merge = pair[1]
		}
	}
	if merge == nil {
		return own, nil
	}
	inherited, err := w.inherit(merge, own, depth)
	return append(inherited, own...), err
}

func (w *rewriter) inherit(merge *yaml.Node, own []member, depth int) ([]member, error) {
	parents := []*yaml.Node{merge}
	if list := resolve(merge); list.Kind == yaml.SequenceNode {
		parents = list.Content
	}
	const self = -1
	owner := make(map[string]int, len(own))
	for _, m := range own {
		owner[resolve(m.key).Value] = self
	}
	var inherited []member
	for i, parent := range parents {
		members, err := w.parent(parent, depth)
		if err != nil {
			return nil, err
		}
		for _, m := range members {
			// A key that one parent repeats is kept twice, to be reported as the duplicate that it is.
			key := resolve(m.key).Value
			if first, taken := owner[key]; !taken || first == i {
				owner[key], m.inherited = i, true
				inherited = append(inherited, m)
			}
		}
	}
	return inherited, nil
}

func (w *rewriter) parent(use *yaml.Node, depth int) (members []member, err error) {
	n := resolve(use)
	members, known := w.merged[n]
	switch {
	case n.Kind != yaml.MappingNode && !isBlank(n):
		return nil, w.errorf(use, "<< takes a mapping or a list of mappings")
	case depth > maxDepth:
		return nil, w.errorf(use, "a mapping is merged into itself, or merges are %w", ErrTooDeep)
	case !known:
		if members, err = w.members(n, depth+1); err != nil {
			return nil, err
		}
		w.merged[n] = members
	}
	if w.merges += 1 + len(members); w.merges > maxMerged {
		return nil, w.errorf(use, "merge keys expand to more than %d members", maxMerged)
	}
	return members, nil
}
