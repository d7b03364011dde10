package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
)

func candidateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "candidate",
		Short: "Prepare a change step by step",
		Long: `A candidate is a private copy of the whole network's configuration. Read and write it with --candidate on
get, set, delete and apply, and then commit it as one transaction. A write waits while another candidate has
written an overlapping path, and aborts its candidate if a transaction has done so since it began.`,
		Example: `  id=$(lockstep candidate begin -m "new uplink")
  lockstep set leaf1 '/interfaces/interface[name=eth0]/config/mtu' 9100 --candidate $id
  lockstep candidate diff $id
  lockstep candidate commit $id`,
	}
	cmd.AddCommand(beginCommand(), commitCommand(), abortCommand(), candidateDiffCommand(), candidateListCommand())
	return cmd
}

func candidateFlag(cmd *cobra.Command, usage string) *string {
	id := new(string)
	filled(cmd.Flags(), id, "candidate", usage)
	completeFlag(cmd, "candidate", completer(completeCandidate).run)
	return id
}

// candidateID is the result of a command that has only a candidate to name.
type candidateID struct {
	ID string `json:"id"`
}

func beginCommand() *cobra.Command {
	cmd := takes(&cobra.Command{
		Use:     "begin",
		Short:   "Open a candidate, and print its ID",
		Example: `  id=$(lockstep candidate begin -m "new uplink")`,
	})
	message := cmd.Flags().StringP("message", "m", "", "a `TEXT` for the list of candidates, and for the log")
	return remote(cmd, func(ctx context.Context, s *session) error {
		c, err := s.Begin(ctx, *message)
		if err != nil {
			return err
		}
		return result(s.out, candidateID{c.ID}, func(c candidateID) { s.out.Line("%s", c.ID) })
	})
}

func commitCommand() *cobra.Command {
	var id string
	cmd := takes(&cobra.Command{
		Use:   "commit",
		Short: "Make a candidate one transaction",
		Long:  "Make a candidate one transaction, which is validated against the latest configuration.",
		Example: `  lockstep candidate commit $id --dry-run
  lockstep candidate commit $id --confirm-within 5m`,
	}, textArgument("ID", &id, completeCandidate))
	flags := submissionFlags(cmd, change.KindChange)
	return remote(cmd, func(ctx context.Context, s *session) error {
		c := s.Candidate(id)
		return flags.through(ctx, s, change.Request{}, c, c.Commit)
	})
}

func abortCommand() *cobra.Command {
	var id string
	cmd := takes(&cobra.Command{
		Use:     "abort",
		Short:   "Drop a candidate, and free its locks",
		Example: "  lockstep candidate abort $id",
	}, textArgument("ID", &id, completeCandidate))
	dryRun := cmd.Flags().Bool("dry-run", false, "print the changes that would be dropped, and keep the candidate")
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		if *dryRun {
			return s.candidateDiff(ctx, id)
		}
		if err := s.Candidate(id).Abort(ctx); err != nil {
			return err
		}
		return result(s.out, candidateID{id}, func(c candidateID) { s.out.Line("Candidate %s aborted.", c.ID) })
	})
}

func candidateDiffCommand() *cobra.Command {
	var id string
	cmd := takes(&cobra.Command{
		Use:     "diff",
		Short:   "Print what a candidate has changed",
		Example: "  lockstep candidate diff $id",
	}, textArgument("ID", &id, completeCandidate))
	diffFlags(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error { return s.candidateDiff(ctx, id) })
}

func (s *session) candidateDiff(ctx context.Context, id string) error {
	diffs, err := s.Candidate(id).Diff(ctx)
	if err != nil {
		return err
	}
	return result(s.out, diffs, s.out.Diffs)
}

func candidateListCommand() *cobra.Command {
	cmd := takes(&cobra.Command{Use: "list", Short: "List the open candidates", Example: "  lockstep candidate list"})
	allFlag(cmd)
	return remote(cmd, func(ctx context.Context, s *session) error {
		open, err := s.Candidates(ctx)
		if err != nil {
			return err
		}
		return result(s.out, open, s.out.Candidates)
	})
}
