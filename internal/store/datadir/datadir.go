// Package datadir knows the files of a data folder, and keeps two servers out of the same one.
package datadir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// Store returns the file that holds the truth.
func Store(dir string) string { return filepath.Join(dir, "lockstep.db") }

// Temporal returns the embedded Temporal's file, which can be deleted while no server runs.
func Temporal(dir string) string { return filepath.Join(dir, "temporal.db") }

// Lock creates the folder if need be, private to its owner, and takes it. The lock ends with the process.
func Lock(dir string) (unlock func() error, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder: %w", err)
	}
	lock := flock.New(filepath.Join(dir, "lock"), flock.SetPermissions(0o600))
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("cannot lock the data folder: %w", err)
	case !locked:
		return nil, fmt.Errorf("another server is using the data folder %s; stop it, or choose another with --data", dir)
	}
	if err := keepOutOfGit(dir); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot write to the data folder: %w", err), lock.Unlock())
	}
	return lock.Unlock, nil
}

// ignored names the files one by one, since the folder may also be the one that holds the user's own.
const ignored = `# Lockstep's data holds the devices' configuration, secrets included.
/.gitignore
/lock
/lockstep.db*
/temporal.db*
`

// keepOutOfGit leaves a .gitignore that says anything as it is.
func keepOutOfGit(dir string) error {
	file := filepath.Join(dir, ".gitignore")
	if info, err := os.Stat(file); err == nil && info.Size() > 0 {
		return nil
	}
	return os.WriteFile(file, []byte(ignored), 0o600)
}
