package store

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/lockstep-config/lockstep/internal/failure"
)

// markOf returns the file whose presence says that a SQLite store has moved. It holds the place that the store went to.
func markOf(sqliteFile string) string { return sqliteFile + ".moved" }

// refuseMoved keeps a server from setting devices back to a store that has lived on elsewhere.
func refuseMoved(sqliteFile string) error {
	place, err := os.ReadFile(markOf(sqliteFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot tell whether the store has moved: %w", err)
	}
	mark, err := filepath.Abs(markOf(sqliteFile))
	if err != nil {
		return err
	}
	return failure.Precondition.Errorf(`the store in %s has moved to %s; start the server with --store and that database. `+
		`To go back to this file, and lose every change made since the move, stop all servers on that database and run "rm %s"`,
		sqliteFile, strings.TrimSpace(string(place)), failure.Quote(mark))
}

// markOnceMoved runs move, and marks the store if that succeeds. The mark is written first, under another name,
// so that a folder which cannot take it stops the move before it begins.
func markOnceMoved(sqliteFile string, to *pgx.ConnConfig, move func() error) error {
	draft, err := os.Create(markOf(sqliteFile) + ".new")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = fmt.Fprintln(draft, placeOf(to))
	if err = errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	if err := publish(draft.Name(), markOf(sqliteFile)); err != nil {
		return fmt.Errorf("the store has moved, but %s could not be marked, so see to it that no server uses it: %w", sqliteFile, err)
	}
	return nil
}

// placeOf returns a database's URL without the password, and without the options, which can hold one too.
func placeOf(c *pgx.ConnConfig) string {
	address := func(host string, port uint16) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }
	hosts := []string{address(c.Host, c.Port)}
	for _, other := range c.Fallbacks {
		hosts = append(hosts, address(other.Host, other.Port))
	}
	return (&url.URL{Scheme: "postgres", User: url.User(c.User), Host: strings.Join(slices.Compact(hosts), ","), Path: "/" + c.Database}).String()
}
