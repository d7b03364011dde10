package servecli

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/cli/demo"
	"github.com/lockstep-config/lockstep/starter"
	"github.com/lockstep-config/lockstep/worker"
)

// Demo returns "lockstep demo".
func Demo() *cobra.Command {
	var d demoRun
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a server with three simulated devices, and make a first change",
		Long: `Run a server with three simulated devices, and make a first change across them.
Two of them speak gNMI, and one NETCONF.
Its files are in a temporary folder, which goes when it stops, unless you give --dir.`,
		Example: "  lockstep demo\n  lockstep demo --dir playground",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return d.run(cmd) },
	}
	d.flags(cmd.Flags(), slog.LevelWarn)
	cmd.Flags().StringVar(&d.dir, "dir", "", "an empty `folder` in which to keep the configuration, the model and the data")
	cmd.Flags().TextVar(&d.deviceListen, "device-listen", netip.MustParseAddrPort("127.0.0.1:9401"),
		"the first device's `address`; the others take the next ports")
	return cmd
}

type demoRun struct {
	server
	dir          string
	deviceListen netip.AddrPort
	network      demo.Network
}

func (d *demoRun) run(cmd *cobra.Command) (err error) {
	if err := auth.CheckListen(d.deviceListen.String(), false, d.options.AllowInsecure); err != nil {
		return err
	}
	if d.dir == "" {
		if d.dir, err = os.MkdirTemp("", "lockstep-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(d.dir)
	}
	if d.network, err = demo.Start(d.dir, d.deviceListen); err != nil {
		return err
	}
	defer d.network.Close()
	d.options.Config, d.options.Data = filepath.Join(d.dir, demo.ConfigFile), filepath.Join(d.dir, "data")
	return d.server.run(cmd, func(ctx context.Context, at worker.Addresses) error {
		summary, err := d.firstChange(ctx, at.GNMI)
		if err != nil {
			return fmt.Errorf("the first change failed: %w", err)
		}
		if wantsJSON(cmd) {
			return d.printJSON(cmd, at)
		}
		return d.printWelcome(cmd, at, summary)
	})
}

func (d *demoRun) firstChange(ctx context.Context, address string) (summary string, err error) {
	text, err := os.ReadFile(filepath.Join(d.dir, demo.ChangeFile))
	if err != nil {
		return "", err
	}
	request, err := change.Parse(demo.ChangeFile, text)
	if err != nil {
		return "", err
	}
	client, err := starter.Dial(address, starter.Config{})
	if err != nil {
		return "", err
	}
	defer client.Close()
	tx, err := client.Apply(ctx, request)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("Transaction %d, %q, is %s on %d devices.", tx.Index, tx.Message, tx.Status, len(tx.Targets)), nil
}

func (d *demoRun) printJSON(cmd *cobra.Command, at worker.Addresses) error {
	devices := map[string]string{}
	for _, device := range d.network {
		devices[device.Name] = device.Address()
	}
	return json.NewEncoder(cmd.OutOrStdout()).Encode(struct {
		worker.Addresses
		Dir     string            `json:"dir"`
		Devices map[string]string `json:"devices"`
	}{at, d.dir, devices})
}

func (d *demoRun) printWelcome(cmd *cobra.Command, at worker.Addresses, summary string) error {
	out := cmd.OutOrStdout()
	rows := addressRows(at)
	for _, device := range d.network {
		kind := " (simulated)"
		if device.NETCONF {
			kind = " (simulated, NETCONF)"
		}
		rows = append(rows, [2]string{device.Name, device.Address() + kind})
	}
	fmt.Fprintln(out, "Lockstep is ready.")
	if err := printTable(out, append(rows, [2]string{"Files", d.dir})); err != nil {
		return err
	}
	fmt.Fprintf(out, "\n%s In another terminal, try:\n\n", summary)
	if at.GNMI != worker.DefaultListen {
		fmt.Fprintf(out, "  export LOCKSTEP_SERVER=%s\n", at.GNMI)
	}
	// The commands name the program as it was started, since it may not be on PATH.
	_, err := strings.NewReplacer("lockstep", os.Args[0], "LEAF2", d.network[1].Address()).WriteString(out, `  lockstep show 1
  lockstep set leaf1,leaf2 /system/config/domain-name example.net
  lockstep rollback 2

Then let a device refuse, and see the change leave the others too:

  lockstep sim fault LEAF2 refuse /system/config/login-banner
  lockstep set '*' /system/config/login-banner hello
  lockstep log

Ctrl-C stops the demo.
`)
	return err
}
