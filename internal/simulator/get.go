package simulator

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Capabilities names the encodings. It names the modules that it was given, though the device takes any.
func (s service) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	resp := &gnmi.CapabilityResponse{SupportedEncodings: s.options.Behaviour.encodings(), GNMIVersion: "0.10.0"}
	for _, m := range s.modules {
		resp.SupportedModels = append(resp.SupportedModels, &gnmi.ModelData{Name: m.name, Version: m.revision})
	}
	return resp, nil
}

// Get answers with one notification a path.
func (s service) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	b := s.options.Behaviour
	if b.has(OnlyGetAll) && req.Type != gnmi.GetRequest_ALL || b.has(OnlyGetConfig) && req.Type != gnmi.GetRequest_CONFIG {
		return nil, status.Errorf(codes.Unimplemented, "Get of type %s is not supported", req.Type)
	}
	v, err := s.view(req.Type, req.Encoding)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	resp := &gnmi.GetResponse{}
	for _, p := range req.Path {
		r, err := b.route(s.origins, req.Prefix, p)
		if err == nil {
			err = s.failRead(r)
		}
		if err != nil {
			return nil, err
		}
		var updates []*gnmi.Update
		for _, n := range s.root.find(r, v.children) {
			updates = append(updates, v.updates(n)...)
		}
		if len(updates) == 0 {
			full := &gnmi.Path{Elem: slices.Concat(req.Prefix.GetElem(), p.GetElem())}
			switch {
			case b.has(NoDataNoNotification):
				continue
			case b.has(NoDataNilValue):
				updates = []*gnmi.Update{{Path: full}}
			case b.has(NoDataEmptyObject):
				updates = []*gnmi.Update{{Path: full, Val: v.wrapJSON("{}")}}
			case !b.has(NoDataNoUpdate):
				return nil, status.Errorf(codes.NotFound, "no data at %s", r)
			}
		}
		resp.Notification = append(resp.Notification, notification(req.Prefix, updates))
	}
	return resp, nil
}

func notification(prefix *gnmi.Path, updates []*gnmi.Update) *gnmi.Notification {
	n := &gnmi.Notification{Timestamp: time.Now().UnixNano(), Update: updates}
	if target := prefix.GetTarget(); target != "" {
		n.Prefix = &gnmi.Path{Target: target}
	}
	return n
}

// view is the data as one request sees it.
type view struct {
	quirks    Behaviour
	defaults  map[string]map[string]string
	config    bool
	state     bool
	encoding  gnmi.Encoding
	addStatus func(n, state *node)
}

func (d *Device) view(t gnmi.GetRequest_DataType, encoding gnmi.Encoding) (view, error) {
	b := d.options.Behaviour
	if !slices.Contains(b.encodings(), encoding) {
		return view{}, status.Errorf(codes.Unimplemented, "encoding %s is not supported", encoding)
	}
	config := t == gnmi.GetRequest_ALL || t == gnmi.GetRequest_CONFIG
	return view{b, d.defaults, config, t != gnmi.GetRequest_CONFIG, encoding, d.addStatus}, nil
}

// children adds defaults, and mirrors "config" in "state" as OpenConfig does.
func (v view) children(n *node) map[string]*node {
	if n.kind == list {
		return n.children
	}
	shown := v.withDefaults(n)
	if config := shown["config"]; v.state && config != nil && config.kind == container {
		state := &node{step: step{name: "state"}, parent: n}
		for slot, child := range v.withDefaults(config) {
			state.setChild(slot, child.copyTo(state))
		}
		v.addStatus(n, state)
		if own := shown["state"]; own != nil {
			for slot, child := range own.children {
				state.setChild(slot, child)
			}
		}
		shown["state"] = state
	}
	maps.DeleteFunc(shown, func(_ string, child *node) bool {
		if child.inState() {
			return !v.state
		}
		return !v.config && (child.name == "config" || child.kind == leaf && !child.isKey())
	})
	return shown
}

func (v view) withDefaults(n *node) map[string]*node {
	all := make(map[string]*node, len(n.children))
	if len(v.defaults) > 0 {
		for name, text := range v.defaults[n.schemaPath()] {
			all[name] = &node{step: step{name: name}, kind: leaf, parent: n, text: text}
		}
	}
	maps.Copy(all, n.children)
	return all
}

func (v view) updates(n *node) []*gnmi.Update {
	if v.encoding == gnmi.Encoding_PROTO || n.kind == leaf && v.quirks.has(ScalarLeaves) {
		var updates []*gnmi.Update
		v.eachLeaf(n, func(l *node) {
			updates = append(updates, &gnmi.Update{Path: l.proto(), Val: stored(v.text(l)).typed()})
		})
		return updates
	}
	if n.kind == list && len(n.children) == 0 {
		return nil
	}
	var b strings.Builder
	v.writeJSON(&b, n)
	text := b.String()
	if n.kind == entry && v.quirks.has(EntryInArray|WrapsReplies) {
		text = "[" + text + "]"
	}
	if n.parent != nil && v.quirks.has(WrapsReplies) {
		text = "{" + v.memberName(n) + ":" + text + "}"
	}
	return []*gnmi.Update{{Path: n.proto(), Val: v.wrapJSON(text)}}
}

func (v view) eachLeaf(n *node, visit func(*node)) {
	if n.kind == leaf {
		visit(n)
		return
	}
	for _, child := range inOrder(v.children(n)) {
		v.eachLeaf(child, visit)
	}
}

func (v view) writeJSON(b *strings.Builder, n *node) {
	if n.kind == leaf {
		b.WriteString(v.text(n))
		return
	}
	brackets := "{}"
	byName := v.quirks.has(ListsAsObjects) && v.encoding == gnmi.Encoding_JSON
	if n.kind == list && !byName {
		brackets = "[]"
	}
	b.WriteByte(brackets[0])
	children := slices.DeleteFunc(inOrder(v.children(n)), func(c *node) bool { return c.kind == list && len(c.children) == 0 })
	for i, child := range children {
		if i > 0 {
			b.WriteByte(',')
		}
		if n.kind != list {
			b.WriteString(v.memberName(child) + ":")
		} else if byName {
			b.WriteString(quote(child.keyText()) + ":")
		}
		v.writeJSON(b, child)
	}
	b.WriteByte(brackets[1])
}

// memberName gives a name back with the module that it arrived with, where the encoding has modules.
func (v view) memberName(n *node) string {
	if n.module != "" && v.encoding == gnmi.Encoding_JSON_IETF {
		return quote(n.module + ":" + n.name)
	}
	return quote(n.name)
}

func (v view) wrapJSON(text string) *gnmi.TypedValue {
	if v.encoding == gnmi.Encoding_JSON {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(text)}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(text)}}
}

var identity = regexp.MustCompile(`^[a-z][\w.]*-[\w.-]+:([A-Za-z_][\w.-]*)$`)

// text returns a leaf's value as it reads back.
func (v view) text(n *node) string {
	switch {
	case v.quirks.has(HashesSecrets) && (strings.Contains(n.name, "password") || strings.Contains(n.name, "secret")):
		return fmt.Sprintf(`"$5$simulated$%x"`, sha256.Sum256([]byte(n.text)))
	case v.quirks.has(VLANRanges) && strings.Contains(n.name, "vlan") && strings.HasPrefix(n.text, "["):
		return ranges(stored(n.text).items)
	case v.quirks.has(BareIdentities):
		return stored(n.text).leafText(func(s string) string { return identity.ReplaceAllString(s, "$1") })
	}
	return n.text
}

// ranges prints a leaf-list with each run of consecutive numbers as one item.
func ranges(items []value) string {
	var texts []string
	for i := 0; i < len(items); i++ {
		first, err := strconv.Atoi(items[i].text)
		last := first
		for err == nil && i+1 < len(items) && items[i+1].text == strconv.Itoa(last+1) {
			i, last = i+1, last+1
		}
		if last > first {
			texts = append(texts, fmt.Sprintf(`"%d..%d"`, first, last))
		} else {
			texts = append(texts, items[i].text)
		}
	}
	return "[" + strings.Join(texts, ",") + "]"
}
