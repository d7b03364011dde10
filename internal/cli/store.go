package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/worker"
)

func dataFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("data", worker.DefaultData, "the server's data `FOLDER`")
}

// storeIn returns the SQLite store of a data folder, which must have one.
func storeIn(dir string) (string, error) {
	_, err := os.Stat(datadir.Store(dir))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is no store at %s; name the server's data folder with --data", datadir.Store(dir))
	}
	return datadir.Store(dir), err
}

func backupCommand() *cobra.Command {
	var to string
	cmd := takes(&cobra.Command{
		Use:   "backup",
		Short: "Copy the SQLite store, even while its server runs",
		Long: `Write a consistent copy of the SQLite store to a new file, even while its server runs. Run it on the server's machine.
To restore, put the copy into an empty data folder as lockstep.db. For PostgreSQL, use pg_dump.`,
		Example: "  lockstep backup monday.db --data /var/lib/lockstep",
	}, textArgument("FILE", &to, nil))
	cmd.ValidArgsFunction = nil // The shell completes files.
	data := dataFlag(cmd)
	return local(cmd, func(out *output) error {
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		from, err := storeIn(*data)
		if err == nil {
			err = store.Backup(ctx, from, to)
		}
		if err != nil {
			return err
		}
		info, err := os.Stat(to)
		if err != nil {
			return err
		}
		type backup struct {
			File  string `json:"file"`
			Bytes int64  `json:"bytes"`
		}
		return result(out, backup{to, info.Size()}, func(b backup) { out.Line("Copied %s to %s (%d bytes).", from, b.File, b.Bytes) })
	})
}

func migrateCommand() *cobra.Command {
	cmd := takes(&cobra.Command{
		Use:   "migrate --store URL",
		Short: "Move the SQLite store into PostgreSQL",
		Long: `Copy the whole SQLite store into an empty PostgreSQL database. Stop the server first, and then start it with --store.
The SQLite file stays where it is, and is no longer served while lockstep.db.moved lies beside it.`,
		Example: "  lockstep migrate --data /var/lib/lockstep --store postgres://lockstep@db/lockstep",
	})
	data := dataFlag(cmd)
	url := cmd.Flags().String("store", "", "the database's postgres:// `URL` (or LOCKSTEP_STORE)")
	return local(cmd, func(out *output) error {
		to := cmp.Or(*url, os.Getenv("LOCKSTEP_STORE"))
		if !store.IsPostgres(to) {
			return usagef("give the database as --store postgres://...")
		}
		from, err := storeIn(*data)
		if err != nil {
			return err
		}
		unlock, err := datadir.Lock(*data)
		if err != nil {
			return err
		}
		if err := errors.Join(store.Move(cmd.Context(), from, to), unlock()); err != nil {
			return err
		}
		type moved struct {
			From string `json:"from"`
		}
		return result(out, moved{from}, func(m moved) {
			out.Line("Moved %s into PostgreSQL. Start the server with --store from now on.", m.From)
		})
	})
}
