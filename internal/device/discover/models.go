package discover

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/device/netconf"
	"github.com/lockstep-config/lockstep/internal/device/netconf/rpc"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// Module is one that the device has.
type Module struct {
	Name        string   `json:"name"`
	Version     string   `json:"version,omitempty"`
	Implemented bool     `json:"implemented"`
	Features    []string `json:"features,omitempty"`
	Deviations  []string `json:"deviations,omitempty"`
	File        File     `json:"file,omitempty"`
	// LocalVersion is set when the folders have another version than the device.
	LocalVersion string `json:"local_version,omitempty"`
}

// File says where a module's text stands. It is empty when no folder was given.
type File string

// The states of a file.
const (
	Downloaded File = "downloaded"
	Found      File = "found"
	Differs    File = "differs" // the folder has a file of that name with another text, which is kept
	Missing    File = "missing"
)

var (
	// What a device calls a module becomes the name of a file, so it must be what YANG allows.
	identifier = regexp.MustCompile(`^[A-Za-z_][\w.-]{0,199}$`)
	revision   = regexp.MustCompile(`^\d{4}-\d\d-\d\d$`)

	heading   = regexp.MustCompile(`(?m)^\W*(module|submodule)\s+["']?([\w.-]+)["']?\s*\{`)
	needs     = regexp.MustCompile(`(?m)(?:^|[{};])\s*(?:import|include)\s+["']?([\w.-]+)["']?\s*[{;]`)
	belongsTo = regexp.MustCompile(`\bbelongs-to\s+["']?([\w.-]+)["']?\s*\{`)
	feature   = regexp.MustCompile(`(?m)(?:^|[{};])\s*feature\s+["']?[\w.-]+["']?\s*[{;]`)
)

// mostModules bounds a download. The largest routers have about 2,000.
const mostModules = 10_000

// download saves the device's modules, and those that they need and it has not listed. It overwrites nothing.
func (d *discovery) download(ctx context.Context, session *rpc.Session) error {
	if err := os.MkdirAll(d.Dirs[0], 0o755); err != nil {
		return err
	}
	for n := 0; n < len(d.Modules); n++ {
		m := d.Modules[n]
		if len(d.Modules) > mostModules {
			return fmt.Errorf("the device has more than %d modules", mostModules)
		}
		if !identifier.MatchString(m.Name) {
			continue
		}
		text, err := netconf.Schema(ctx, session, netconf.Module{Name: m.Name, Revision: m.Version})
		if err != nil {
			return fmt.Errorf("downloading %s: %w", m.Name, err)
		} else if text == "" {
			continue
		}
		file := m.Name
		if revision.MatchString(m.Version) {
			file += "@" + m.Version
		}
		if d.Modules[n].File, err = save(filepath.Join(d.Dirs[0], file+".yang"), text+"\n"); err != nil {
			return err
		}
		for _, need := range needs.FindAllStringSubmatch(text, -1) {
			if !slices.ContainsFunc(d.Modules, func(m Module) bool { return m.Name == need[1] }) {
				d.Modules = append(d.Modules, Module{Name: need[1]})
			}
		}
	}
	slices.SortFunc(d.Modules, func(a, b Module) int { return strings.Compare(a.Name, b.Name) })
	return nil
}

func save(file, text string) (File, error) {
	switch has, err := os.ReadFile(file); {
	case err == nil && slices.Equal(strings.Fields(string(has)), strings.Fields(text)):
		return Found, nil
	case err == nil:
		return Differs, nil
	case !errors.Is(err, fs.ErrNotExist):
		return "", err
	}
	// A download that is cut short must not leave half a file, which the next would keep.
	if err := os.WriteFile(file+".part", []byte(text), 0o644); err != nil {
		return "", err
	}
	return Downloaded, os.Rename(file+".part", file)
}

// shelf is what the folders hold, by name.
type shelf struct{ has, submodule, hasFeatures map[string]bool }

func readShelf(dirs []string) (shelf, error) {
	s := shelf{map[string]bool{}, map[string]bool{}, map[string]bool{}}
	for _, dir := range dirs {
		if err := filepath.WalkDir(dir+string(filepath.Separator), func(file string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || filepath.Ext(file) != ".yang" {
				return err
			}
			text, err := os.ReadFile(file)
			name, _, _ := strings.Cut(strings.TrimSuffix(entry.Name(), ".yang"), "@")
			if h := heading.FindSubmatch(text); h != nil {
				name = string(h[2])
				s.submodule[name] = string(h[1]) == "submodule"
			}
			if s.has[name] = true; s.submodule[name] && belongsTo.Match(text) {
				name = string(belongsTo.FindSubmatch(text)[1])
			}
			s.hasFeatures[name] = s.hasFeatures[name] || feature.Match(text)
			return err
		}); err != nil {
			return s, err
		}
	}
	return s, nil
}

// load matches the device's modules against the folders, and returns the model that they make.
// A device that names no module gets all that the folders hold.
func (d *discovery) load() (*schema.Model, error) {
	shelf, err := readShelf(d.Dirs)
	if err != nil {
		return nil, err
	}
	source := schema.Source{Dirs: d.Dirs, Features: map[string][]string{}}
	for n := range d.Modules {
		m := &d.Modules[n]
		if !shelf.has[m.Name] || !identifier.MatchString(m.Name) {
			m.File = Missing
			continue
		} else if m.File == "" {
			m.File = Found
		}
		if !m.Implemented || shelf.submodule[m.Name] {
			continue
		}
		// Only NETCONF says which features are on.
		if source.Modules = append(source.Modules, m.Name); d.Abilities != nil && shelf.hasFeatures[m.Name] {
			source.Features[m.Name] = m.Features
		}
	}
	if len(d.Modules) > 0 && len(source.Modules) == 0 {
		return nil, fmt.Errorf("%s has none of the device's modules; get them from its maker", strings.Join(d.Dirs, ", "))
	}
	d.source = source
	model, err := schema.Load(source)
	if err != nil {
		return nil, fmt.Errorf("cannot load its model: %w", err)
	}
	d.Warnings = len(model.Warnings())
	for _, local := range model.Modules() {
		n := slices.IndexFunc(d.Modules, func(m Module) bool { return m.Name == local.Name })
		// A revision and an OpenConfig version cannot be compared.
		if n >= 0 && d.Modules[n].Version != "" && d.Modules[n].Version != local.Version && revision.MatchString(d.Modules[n].Version) == revision.MatchString(local.Version) {
			d.Modules[n].LocalVersion = local.Version
		}
	}
	return model, nil
}
