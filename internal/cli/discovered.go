package cli

import (
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/device/discover"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// mostModules is how many of a device's modules are listed without --all. Those that need attention always are.
const mostModules = 40

func showDiscovery(out *output, r *discover.Report, dirs []string) {
	row := func(label, text string) {
		if text != "" {
			out.Line("%-14s%s", label, text)
		}
	}
	row("Device", r.Address)
	row("Protocol", strings.TrimSpace(r.Protocol.String()+" "+r.Version))
	if k := r.HostKey; k != nil {
		row("Host key", k.Type+" "+k.Fingerprint)
		row("known_hosts", k.Line)
	}
	if c := r.Certificate; c != nil {
		row("Certificate", c.Subject)
		row("  issuer", c.Issuer)
		row("  names", strings.Join(c.Names, ", "))
		row("  expires", c.Expires.UTC().Format(time.DateOnly))
		row("  SHA-256", c.SHA256)
	}
	row("Encodings", strings.Join(r.Encodings, ", "))
	row("Capabilities", strings.Join(r.Capabilities, ", "))
	if a := r.Abilities; a != nil {
		word := map[bool]string{true: "yes", false: "no"}
		out.Line("%-14sto %s; validates first: %s; own timer: %s; saves startup: %s", "Changes", a.Datastore, word[a.Validates], word[a.ConfirmedCommit], word[a.Startup])
	}
	if r.Profile == "" {
		return
	}
	row("Profile", r.Profile)
	showModules(out, r.Modules)
	switch {
	case len(dirs) == 0:
		out.Line("To try a read, and to get the lines for its model, add --models with a folder.")
	case r.Read != nil:
		out.Line("Read %s of its configuration.", screen.Count(r.Read.Leaves, "leaf"))
		if len(r.Read.Skipped) > 0 {
			out.Line("Outside the model: %s.", failure.Few(r.Read.Skipped))
		}
		out.Notes("Not read: ", r.Read.Unread)
	}
	if r.Warnings > 0 {
		out.Line(`The model has %s; with the lines below in place, "lockstep models check" lists them.`, screen.Count(r.Warnings, "warning"))
	}
	out.Line("")
	out.Line("For lockstep.yaml:")
	out.Line("")
	for line := range strings.Lines(r.Config) {
		out.Line("%s", strings.TrimSuffix(line, "\n"))
	}
}

func showModules(out *output, modules []discover.Module) {
	out.Line("%-14s%d", "Modules", len(modules))
	var missing []string
	left := 0
	for n, m := range modules {
		notes := []string{m.Name}
		for _, note := range [][2]string{
			{"", m.Version}, {"", string(m.File)}, {"the folder has ", m.LocalVersion},
			{"features: ", strings.Join(m.Features, " ")}, {"deviations: ", strings.Join(m.Deviations, " ")},
		} {
			if note[1] != "" {
				notes = append(notes, note[0]+note[1])
			}
		}
		if m.File == discover.Missing {
			missing = append(missing, m.Name)
		}
		if n < mostModules || out.All || m.File == discover.Differs || m.LocalVersion != "" {
			out.Line("  %s", strings.Join(notes, "  "))
		} else {
			left++
		}
	}
	if left > 0 {
		out.Line("  ... and %d more; --all lists them", left)
	}
	out.Line("")
	if len(missing) > 0 {
		out.Line("Missing from the folders, and so left out of the model: %s.", strings.Join(missing, ", "))
	}
}
