package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/starter"
)

// output is a command's standard output.
type output struct {
	*screen.Screen
	json, markdown bool
	// written is set once there is a result.
	written bool
}

// result writes a document as JSON, or has text write it.
func result[T any](out *output, document T, text func(T)) error {
	out.written = true
	if !out.json {
		text(document)
	} else if err := screen.JSON(out.Screen, document); err != nil {
		return err
	}
	return out.Flush()
}

// local makes run the command's work. With --output json or markdown, an error that leaves no result is the result.
func local(cmd *cobra.Command, run func(*output) error) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		format := cmd.Flag("output").Value.String()
		out := &output{Screen: screen.New(cmd.OutOrStdout()), json: format == "json", markdown: format == "markdown"}
		out.All, _ = cmd.Flags().GetBool("all") // A command without the flag has no long lists.
		out.ShowSecrets, _ = cmd.Flags().GetBool("show-secrets")
		err := plainly(run(out))
		if _, wrong := errors.AsType[usageError](err); err != nil && !wrong && !out.written {
			type failed struct {
				Error *starter.Failure `json:"error"`
			}
			return errors.Join(err, result(out, failed{&starter.Failure{Code: status.Code(err), Message: err.Error()}}, func(failed) {
				if out.markdown {
					out.MarkdownRefusal(err.Error())
				}
			}))
		}
		return err
	}
	return cmd
}

// plainly puts the end of a context into a user's words.
func plainly(err error) error {
	switch {
	case errors.Is(err, context.Canceled):
		return &starter.Failure{Code: codes.Canceled, Message: "interrupted"}
	case errors.Is(err, context.DeadlineExceeded):
		return &starter.Failure{Code: codes.DeadlineExceeded, Message: "timed out"}
	}
	return err
}

func allFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("all", false, "write out long lists instead of summing them up")
}

func secretsFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("show-secrets", false, "print passwords and keys instead of "+api.Mask)
}

// diffFlags adds the flags of a command that can print diffs.
func diffFlags(cmd *cobra.Command) {
	allFlag(cmd)
	secretsFlag(cmd)
}

// session is one run of a client command.
type session struct {
	*starter.Client
	cmd    *cobra.Command
	out    *output
	stderr *screen.Screen
}

// remote makes run the work of a client command. Its context ends at Ctrl-C, or at --timeout.
func remote(cmd *cobra.Command, run func(context.Context, *session) error) *cobra.Command {
	var timeout time.Duration
	duration(cmd.Flags(), &timeout, "timeout", "stop waiting after this `TIME`")
	addConnectionFlags(cmd)
	return local(cmd, func(out *output) error {
		client, err := dial(cmd, askPassword)
		if err != nil {
			return err
		}
		defer client.Close()
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop) // A second signal ends the process.
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, timeout)
			defer cancel()
		}
		s := &session{Client: client, cmd: cmd, out: out, stderr: screen.New(cmd.ErrOrStderr())}
		defer s.stderr.Flush()
		return advise(run(ctx, s))
	})
}

// advise adds the way out to the errors that have the same one in every command.
func advise(err error) error {
	if errors.Is(err, starter.ErrNoServer) {
		return fmt.Errorf("%w\n"+`start one with "lockstep serve" or "lockstep demo", or see "lockstep help connection"`, err)
	}
	return err
}
