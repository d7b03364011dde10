package tree

import (
	"encoding/json"
	"io/fs"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// common are values that rules compare, so they are chosen often.
const common = `[0, 1, 2, 10, 100, "a", "b", "xa", true, false, [null]]`

// edges are values at and beyond the limits of types.
const edges = `[-129, -128, -5, -4, -1, 4, 9, 50, 51, 101, 127, 128, 255, 256, 4094, 4095, 32767, 32768, 65535, 65536,
	2147483647, 2147483648, -2147483649, 4294967295, 4294967296, 1.5, "", "0", "7", "-1", "+7", "1.5", "1.50", "-1.51", "100.01",
	"0.125", "9.223372036854775807", "9.223372036854775808", "9223372036854775807", "9223372036854775808",
	"-9223372036854775808", "18446744073709551615", "18446744073709551616", "ab", "ab12", "AB", "abcdefghi", "x", "$5", "éß", "a b",
	"tab\there", "bell\u0007", "q\"]\\", "up", "up down", "loop up", "up up", "AQ==", "AQID", "AQIDBA==", "!!",
	"192.0.2.1", "192.0.2.256", "192.0.2.0/24", "192.0.2.0/33", "2001:db8::1", "2001:db8::/32", "2001:db8:::1",
	"02:00:5e:00:53:01", "02:00:5e", "64500:1", "1..10", "24..32", "example.net",
	"/test-rules:net/limit", "/test-rules:net/port[name='a']", "/test-rules:net/port[name=\"b\"]/optics/power",
	"/test-rules:net/port[name='a']/tag[.='2']", "/test-rules:net/route[metric='1'][table='a']", "/test-rules:net/port",
	"/test-rules:net/timer/interval", "/test-rules:checks/total", "/test-rules:net/none", "/net/limit"]`

// generator makes seeded random changes that are well-typed, and that break rules about as often as not.
type generator struct {
	*rand.Rand
	tree   *Tree
	common []leaf.Value
	pool   []leaf.Value
	fitted map[*schema.Node][]leaf.Value
}

var labelStatement = regexp.MustCompile(`\b(module|belongs-to|enum|identity) "?([\w.-]+)"?\s*[;{]`)

// newGenerator takes enums and identities from the text of the model's files, so that they do not depend on the loader.
func newGenerator(tb testing.TB, seed uint64, tree *Tree, source schema.Source) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), tree: tree, fitted: map[*schema.Node][]leaf.Value{}}
	for v := range rawjson.Value(common).Elements() {
		g.common = append(g.common, leaf.Value(v))
	}
	for v := range rawjson.Value(edges).Elements() {
		g.pool = append(g.pool, leaf.Value(v))
	}
	g.pool = append(g.pool, g.common...)
	dir := os.DirFS(source.Dirs[0])
	require.NoError(tb, fs.WalkDir(dir, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".yang") {
			return err
		}
		text, err := fs.ReadFile(dir, name)
		g.addLabels(string(text))
		return err
	}))
	return g
}

func (g *generator) addLabels(text string) {
	module := ""
	for line := range strings.Lines(text) {
		if !strings.ContainsAny(line, ";{") || strings.Contains(line, "leaf") && !strings.Contains(line, "enum") {
			continue
		}
		for _, m := range labelStatement.FindAllStringSubmatch(line, -1) {
			switch m[1] {
			case "enum":
				g.pool = append(g.pool, leaf.Value(rawjson.Quote(m[2])))
			case "identity":
				g.pool = append(g.pool, leaf.Value(rawjson.Quote(module+":"+m[2])))
			default:
				module = m[2]
			}
		}
	}
}

func pick[T any](g *generator, from []T) T { return from[g.IntN(len(from))] }

func (g *generator) chance(percent int) bool { return g.IntN(100) < percent }

// scalar returns a canonical value that a leaf, or an item of a leaf-list, can have.
func scalar(s *schema.Node, raw leaf.Value) (leaf.Value, bool) {
	v, err := s.Canonical([]byte(raw))
	if err != nil || v == leaf.Absent {
		return leaf.Absent, false
	}
	return s.Items(v)[0], true
}

// value returns a well-typed scalar, if it finds one.
func (g *generator) value(s *schema.Node) (leaf.Value, bool) {
	if targets := s.References(); len(targets) > 0 && g.chance(70) {
		if held := g.nodes(func(n *node) bool { return n.schema == targets[0] }); len(held) > 0 {
			return pick(g, targets[0].Items(pick(g, held).value)), true
		}
	}
	if v, ok := scalar(s, pick(g, g.common)); ok && g.chance(90) {
		return v, true
	}
	if _, known := g.fitted[s]; !known {
		g.fitted[s] = nil
		for _, i := range g.Perm(len(g.pool)) {
			if v, ok := scalar(s, g.pool[i]); ok {
				g.fitted[s] = append(g.fitted[s], v)
			}
			if len(g.fitted[s]) == 6 {
				break
			}
		}
	}
	if len(g.fitted[s]) == 0 {
		return leaf.Absent, false
	}
	return pick(g, g.fitted[s]), true
}

// nodes returns nodes of the tree in an order that depends on the seed alone.
func (g *generator) nodes(keep func(*node) bool) (out []*node) {
	var visit func(*node)
	visit = func(n *node) {
		if keep(n) {
			out = append(out, n)
		}
		members := n.kids
		if n.list != nil {
			members = n.inOrder(n.members)
		}
		for _, m := range members {
			visit(m)
		}
	}
	visit(g.tree.root)
	return out
}

// change returns a few operations.
func (g *generator) change() (c change.Change) {
	for more := true; more; more = g.chance(30) {
		switch roll := g.IntN(100); {
		case roll < 20:
			if doomed := g.nodes(func(n *node) bool { return n.schema.Depth > 1 && !n.schema.IsKey() }); len(doomed) > 0 {
				c.Delete = append(c.Delete, pick(g, doomed).path())
			}
		case roll < 28:
			c.Replace = append(c.Replace, g.shuffle())
		default:
			c.Update = append(c.Update, g.updates()...)
		}
	}
	return c
}

// shuffle replaces a node with most of its members, in another order.
func (g *generator) shuffle() change.Assignment {
	n := pick(g, g.nodes(func(n *node) bool { return !n.schema.HasValue() }))
	f, _ := (&finder{}).copy(n, 0)
	g.Shuffle(len(f.kids), func(i, j int) { f.kids[i], f.kids[j] = f.kids[j], f.kids[i] })
	if len(f.kids) > 1 && g.chance(50) {
		f.kids = f.kids[1:]
	}
	return change.Assignment{Path: n.path(), Value: JSONIETF.value(nil, &f, "")}
}

// updates goes down the model from a node of the tree, and sets where it ends.
func (g *generator) updates() (out change.Assignments) {
	start := pick(g, g.nodes(func(n *node) bool { return !n.schema.HasValue() && n.list == nil }))
	at, s := strings.TrimSuffix(start.path(), "/"), start.schema
	for !s.HasValue() {
		children := slices.DeleteFunc(slices.Clone(s.Children()), func(c *schema.Node) bool { return !c.Config || c.IsKey() })
		if len(children) == 0 || s.Presence && g.chance(10) {
			return append(out, change.Assignment{Path: at, Value: json.RawMessage("{}")})
		}
		s = pick(g, children)
		e := path.Elem{Name: s.PathName}
		var mirrors change.Assignments
		for _, key := range s.KeyLeaves() {
			v, ok := g.value(key)
			if !ok {
				return out
			}
			e.Keys = append(e.Keys, path.Key{Name: key.Name, Value: schema.Text(v)})
			if mirror := key.Mirror(); mirror != nil && g.chance(95) {
				mirrors = append(mirrors, change.Assignment{Path: strings.TrimPrefix(mirror.String(), s.String()), Value: []byte(v)})
			}
		}
		at += "/" + e.String()
		for _, m := range mirrors {
			out = append(out, change.Assignment{Path: at + m.Path, Value: m.Value})
		}
	}
	if v, ok := g.leafValue(s); ok {
		out = append(out, change.Assignment{Path: at, Value: []byte(v)})
	}
	return out
}

func (g *generator) leafValue(s *schema.Node) (leaf.Value, bool) {
	if s.Kind == schema.Anydata {
		return `{"test-vendor:note":"a"}`, true
	}
	v, ok := g.value(s)
	if !ok || s.Kind == schema.Leaf {
		return v, ok
	}
	items := []leaf.Value{v}
	for g.chance(50) {
		if v, ok := g.value(s); ok && !slices.Contains(items, v) {
			items = append(items, v)
		}
	}
	return schema.Array(items), true
}

// plan returns a random change that compiles.
func (g *generator) plan() (*Plan, change.Change) {
	for {
		c := g.change()
		if plan, err := Compile(g.tree.model, c); err == nil {
			return plan, c
		}
	}
}
