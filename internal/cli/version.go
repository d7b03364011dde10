package cli

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by the linker in a release, and never changes at run time.
var version string

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}

func versionCommand() *cobra.Command {
	type build struct {
		Version  string `json:"version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}
	return local(takes(&cobra.Command{Use: "version", Short: "Print the version", Example: "  lockstep version --output json"}),
		func(out *output) error {
			return result(out, build{buildVersion(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH},
				func(b build) { out.Line("lockstep %s (%s, %s)", b.Version, b.Go, b.Platform) })
		})
}
