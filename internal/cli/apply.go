package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/merge"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/starter"
)

func applyCommand() *cobra.Command {
	cmd := takes(&cobra.Command{
		Use:   "apply -f FILE",
		Short: "Make change files, or intents, one transaction",
		Long: `Make one or more change files, in YAML or JSON, one transaction. Flags override the files' settings.

  message: raise the uplink MTU
  changes:
    leaf1:
      update:
        /interfaces/interface[name=eth0]/config/mtu: 9000
      delete:
        - /interfaces/interface[name=eth9]

An intent says what should be true instead, and what it no longer lists is deleted.

  intent: banner
  config:
    role=leaf:
      /system/config/login-banner: This is ${target}

A folder stands for the .yaml, .yml and .json files directly in it, in the order of their names.
Files that contradict each other are refused. Write !env NAME or !file PATH to keep a secret out of a file.`,
		Example: `  lockstep apply -f change.yaml --dry-run --show-set
  lockstep apply -f change.yaml --id ticket-4711
  lockstep apply -f vlans.yaml -f ports/
  lockstep apply -f intents/ --source network --prune --dry-run --exit-code
  lockstep apply -f - < change.json`,
	})
	given := cmd.Flags().StringArrayP("file", "f", nil, "a change `FILE` or an intent, or a folder of them; can be repeated; - is standard input")
	required(cmd, "file")
	var source string
	var only []change.Target
	filled(cmd.Flags(), &source, "source", "record that the intents come from this `NAME`, such as that of their repository")
	prune := cmd.Flags().Bool("prune", false, "delete the stored intents of --source that the files no longer have")
	limitFlag(cmd, &only)
	return changeCommand(cmd, func(ctx context.Context, s *session, flags *submission) (draft, error) {
		if *prune && source == "" {
			return draft{}, usagef("--prune needs --source NAME: it deletes only intents that came from that source")
		}
		names, skipped, err := changeFiles(*given)
		if err != nil {
			return draft{}, err
		}
		files := make([]merge.File, len(names))
		reader := change.Local{Last: func() (change.Index, error) { return s.Last(ctx) }}
		for n, name := range names {
			r, err := readWith(reader, cmd, name)
			if err != nil {
				return draft{}, err
			}
			if (source != "" || only != nil) && r.Kind() != change.KindIntent {
				return draft{}, fmt.Errorf("--source, --prune and --target go with intents, and %s is %s", fileName(name), r.Kind().Noun())
			}
			if r.Source, r.Prune = cmp.Or(source, r.Source), r.Prune || *prune; only != nil {
				r.Targets = only
			}
			files[n] = merge.File{Name: fileName(name), Request: flags.on(r)}
		}
		r, err := merge.Files(files, func(selector change.Target) ([]change.Target, error) {
			targets, err := s.Targets(ctx, selector)
			return convert.Each(targets, func(t starter.Target) change.Target { return t.Name }), err
		})
		if err == nil && r.Prune {
			err = refuseSkipped(skipped)
		}
		return draft{Request: r, skipped: skipped, explain: func(err error) error { return merge.Trace(err, files) }}, err
	})
}

// refuseSkipped keeps an intent that was moved into a subfolder from being pruned as one that is gone.
func refuseSkipped(skipped []string) error {
	for _, name := range skipped {
		if files, _, err := inFolder(name); err == nil {
			for _, file := range files {
				if text, err := os.ReadFile(file); err == nil && intentKey.Match(text) {
					return fmt.Errorf("%s is in a subfolder, so it is left out and --prune would delete its intent; add -f %s, or move it away", file, failure.Quote(name))
				}
			}
		}
	}
	return nil
}

var intentKey = regexp.MustCompile(`(?m)^intents?:|"intents?"\s*:`)

// changeFiles returns the files that the given files and folders stand for, each once, and what it passed over in the folders.
func changeFiles(given []string) (files, skipped []string, err error) {
	seen := map[string]bool{}
	for _, name := range given {
		found := []string{name}
		if name == "" {
			return nil, nil, usagef("--file is empty")
		}
		if info, err := os.Stat(name); name != "-" && err == nil && info.IsDir() {
			var others []string
			if found, others, err = inFolder(name); err != nil {
				return nil, nil, err
			}
			skipped = append(skipped, others...)
		}
		for _, file := range found {
			if clean := filepath.Clean(file); !seen[clean] {
				seen[clean], files = true, append(files, file)
			}
		}
	}
	skipped = slices.DeleteFunc(skipped, func(name string) bool {
		return slices.ContainsFunc(given, func(other string) bool { return filepath.Clean(other) == name })
	})
	return files, skipped, nil
}

// inFolder does not descend: a folder such as "old" or "drafts" must not reach the network by accident.
func inFolder(folder string) (files, skipped []string, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, nil, err
	}
	for _, e := range entries {
		switch name := filepath.Join(folder, e.Name()); {
		case strings.HasPrefix(e.Name(), "."):
		case !e.IsDir() && slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(name))):
			files = append(files, name)
		default:
			skipped = append(skipped, name)
		}
	}
	if len(files) == 0 {
		return nil, nil, fmt.Errorf("%s has no .yaml, .yml or .json file directly in it", folder)
	}
	slices.SortFunc(files, path.Compare)
	return files, skipped, nil
}

func fileName(file string) string {
	if file == "-" {
		return "stdin"
	}
	return file
}

// largestFile is the most that any server can be set to take.
const largestFile = 2 << 30

// readChange reads a change file, or standard input for "-", with no server to ask.
func readChange(cmd *cobra.Command, file string) (change.Request, error) {
	return readWith(change.Local{}, cmd, file)
}

func readWith(reader change.Local, cmd *cobra.Command, file string) (change.Request, error) {
	in := cmd.InOrStdin()
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return change.Request{}, err
		}
		defer f.Close()
		in = f
	}
	data, err := io.ReadAll(io.LimitReader(in, largestFile))
	if err == nil && len(data) == largestFile {
		err = fmt.Errorf("%s has 2 GiB or more, which no server takes", fileName(file))
	}
	if err != nil {
		return change.Request{}, err
	}
	return reader.Parse(fileName(file), data)
}
