package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
)

func hashPasswordCommand() *cobra.Command {
	return local(takes(&cobra.Command{
		Use:   "hash-password",
		Short: "Hash a password for the configuration file",
		Long:  "Print a user's password_hash. The password is asked for on a terminal, and otherwise read from standard input.",
		Example: `  lockstep hash-password
  lockstep hash-password < password.txt`,
	}), func(out *output) error {
		password, err := newPassword()
		if err != nil {
			return err
		}
		type hashed struct {
			Hash string `json:"password_hash"`
		}
		hash, err := auth.HashPassword(password)
		if err != nil {
			return err
		}
		return result(out, hashed{hash}, func(h hashed) { out.Line("%s", h.Hash) })
	})
}

func newPassword() (string, error) {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		text, err := io.ReadAll(io.LimitReader(os.Stdin, 1024)) // That is far too long for a password, and is refused.
		return strings.TrimRight(string(text), "\r\n"), err
	}
	password, err := askPassword("Password")
	if err != nil {
		return "", err
	}
	again, err := askPassword("Again")
	if err == nil && again != password {
		err = errors.New("the two passwords differ")
	}
	return password, err
}

func askPassword(label string) (string, error) {
	terminal := int(os.Stdin.Fd())
	before, err := term.GetState(terminal)
	if err != nil {
		return "", usagef("the password is missing; give --password-file, or set LOCKSTEP_PASSWORD")
	}
	// Ctrl-C must not leave the terminal without its echo.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	fmt.Fprintf(os.Stderr, "%s: ", screen.Printable(label))
	defer fmt.Fprintln(os.Stderr)
	password, err := interruptible(ctx, func() ([]byte, error) { return term.ReadPassword(terminal) })
	return string(password), errors.Join(err, term.Restore(terminal, before))
}
