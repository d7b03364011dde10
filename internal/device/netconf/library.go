package netconf

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

const (
	monitoring  = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
	yangLibrary = "urn:ietf:params:xml:ns:yang:ietf-yang-library"
)

// record is an entry of one of the lists in which a device describes itself. These are read without a model.
type record struct {
	kind   string
	leaves map[string][]string
	parts  []record
}

func (r record) first(name string) string { return append(r.leaves[name], "")[0] }

func readRecord(in *xmldata.Scanner, kind string) record {
	r := record{kind: kind, leaves: map[string][]string{}}
	text := in.Text(func(name xml.Name) {
		part := readRecord(in, name.Local)
		if r.leaves[part.kind] = append(r.leaves[part.kind], part.first("")); len(part.leaves) > 1 {
			r.parts = append(r.parts, part)
		}
	})
	r.leaves[""] = []string{strings.TrimSpace(text)}
	return r
}

func (r record) find(kinds []string) (found []record) {
	for _, part := range r.parts {
		if slices.Contains(kinds, part.kind) {
			found = append(found, part)
		} else {
			found = append(found, part.find(kinds)...)
		}
	}
	return found
}

// fetchRecords returns the entries with these names in what a filter selects. A device that refuses has none.
func fetchRecords(ctx context.Context, s *rpc.Session, filter string, kinds ...string) ([]record, error) {
	data, err := rpc.Fetch(ctx, s, "get", element("get", subtree(filter)), func(in *xmldata.Scanner) record { return readRecord(in, "") })
	if answered(err) || errors.Is(err, rpc.ErrNoData) {
		return nil, nil
	}
	return data.find(kinds), err
}

// Module is a YANG module or submodule that a device has.
type Module struct {
	Name, Revision string
	// Implemented is false for a submodule, and for a module that is only imported.
	Implemented bool
	// Features holds those that are on, and Deviations the modules that deviate from this one.
	Features, Deviations []string
}

// Modules returns what a device lists in its YANG library (RFC 8525 or 7895), its hello and its list of schemas
// (RFC 6022), sorted. Where they disagree, the first of these counts.
func Modules(ctx context.Context, s *rpc.Session) ([]Module, error) {
	all := map[string]Module{}
	add := func(m Module) {
		if earlier, known := all[m.Name]; m.Name != "" && (!known || m.Implemented && !earlier.Implemented) {
			all[m.Name] = m
		}
	}
	for _, top := range []string{"yang-library", "modules-state"} {
		records, err := fetchRecords(ctx, s, "<"+top+` xmlns="`+yangLibrary+`"/>`, "module", "import-only-module")
		if err != nil {
			return nil, err
		}
		for _, r := range records {
			m := Module{r.first("name"), r.first("revision"), r.kind == "module" && r.first("conformance-type") != "import", r.leaves["feature"], r.leaves["deviation"]}
			for _, part := range r.find([]string{"submodule", "deviation"}) {
				if part.kind == "submodule" {
					add(Module{Name: part.first("name"), Revision: part.first("revision")})
				} else {
					m.Deviations = append(m.Deviations, part.first("name"))
				}
			}
			m.Deviations = slices.DeleteFunc(m.Deviations, func(name string) bool { return name == "" })
			add(m)
		}
	}
	list := func(text string) []string { return strings.FieldsFunc(text, func(r rune) bool { return r == ',' }) }
	for _, h := range s.Modules {
		if _, known := all[h.Get("module")]; !known {
			add(Module{h.Get("module"), h.Get("revision"), true, list(h.Get("features")), list(h.Get("deviations"))})
		}
	}
	for _, m := range slices.Collect(maps.Values(all)) {
		for _, name := range m.Deviations {
			add(Module{Name: name, Revision: all[name].Revision, Implemented: true})
		}
	}
	schemas, err := fetchRecords(ctx, s, `<netconf-state xmlns="`+monitoring+`"><schemas/></netconf-state>`, "schema")
	onlyList := len(all) == 0
	for _, r := range schemas {
		if _, known := all[r.first("identifier")]; !known && strings.HasSuffix(r.first("format"), "yang") {
			add(Module{Name: r.first("identifier"), Revision: r.first("version"), Implemented: onlyList})
		}
	}
	return slices.SortedFunc(maps.Values(all), func(a, b Module) int { return cmp.Compare(a.Name, b.Name) }), err
}

// Schema returns the text of a module, or "" if the device does not give it.
func Schema(ctx context.Context, s *rpc.Session, m Module) (string, error) {
	content := element("identifier", xmldata.Escape(m.Name))
	if m.Revision != "" {
		content += element("version", xmldata.Escape(m.Revision))
	}
	text, err := rpc.Fetch(ctx, s, "get-schema", `<get-schema xmlns="`+monitoring+`">`+content+`<format>yang</format></get-schema>`, (*xmldata.Scanner).Word)
	if answered(err) || errors.Is(err, rpc.ErrNoData) {
		return "", nil
	}
	return text, err
}
