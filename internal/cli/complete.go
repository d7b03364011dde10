package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/cli/screen"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/starter"
)

// suggestion is a word that the shell may offer, and what it is.
type suggestion struct{ word, about string }

// completer asks the server what a word could be. It gets the command's earlier arguments, and the word so far.
type completer func(ctx context.Context, c *starter.Client, earlier []string, typed string) ([]suggestion, error)

// completionPatience keeps a slow server from freezing the shell.
const completionPatience = 3 * time.Second

func (complete completer) run(cmd *cobra.Command, earlier []string, typed string) (words []string, _ cobra.ShellCompDirective) {
	directive := cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	client, err := dial(cmd, func(string) (string, error) { return "", errors.New("completion cannot ask for a password") })
	if err != nil {
		return nil, directive
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), completionPatience)
	defer cancel()
	suggestions, _ := complete(ctx, client, earlier, typed) // Without a server there is nothing to offer.
	seen := map[string]bool{}
	for _, s := range suggestions {
		if strings.HasPrefix(s.word, typed) && screen.Printable(s.word) == s.word && !seen[s.word] {
			seen[s.word] = true
			words = append(words, strings.TrimSuffix(cobra.CompletionWithDesc(s.word, screen.Printable(s.about)), "\t"))
			if strings.HasSuffix(s.word, "/") {
				directive |= cobra.ShellCompDirectiveNoSpace
			}
		}
	}
	return words, directive
}

func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	_ = cmd.RegisterFlagCompletionFunc(name, complete) // It fails only for a flag that does not exist.
}

// completeTargets goes on with a list of names, or with a selector.
func completeTargets(ctx context.Context, c *starter.Client, _ []string, typed string) (suggestions []suggestion, _ error) {
	targets, err := c.Targets(ctx)
	done := typed[:strings.LastIndex(typed, ",")+1]
	selector, listed := strings.Contains(done, "="), strings.Split(done, ",")
	for _, t := range targets {
		if !selector && !slices.Contains(listed, string(t.Name)) {
			suggestions = append(suggestions, suggestion{done + string(t.Name), t.Address})
		}
		for key, value := range t.Labels {
			if label := key + "=" + value; (selector || done == "") && !slices.Contains(listed, label) {
				suggestions = append(suggestions, suggestion{done + label, "selector"})
			}
		}
	}
	slices.SortFunc(suggestions, func(a, b suggestion) int { return strings.Compare(a.word, b.word) })
	return suggestions, err
}

// completePath offers the next element of the paths that the command's first target holds.
func completePath(ctx context.Context, c *starter.Client, earlier []string, typed string) (suggestions []suggestion, _ error) {
	name, _, _ := strings.Cut(earlier[0], ",")
	targets, err := c.Targets(ctx, change.Target(name))
	if len(targets) == 0 {
		return nil, err
	}
	leaves, err := c.Get(ctx, targets[0].Name, "/")
	for _, l := range leaves {
		if !strings.HasPrefix(l.Path, typed) {
			continue
		}
		elems, _ := path.Parse(l.Path) // The server's paths are well formed.
		word := l.Path
		for n := len(elems) - 1; n > 0 && len(elems[:n].String()) >= len(typed); n-- {
			word = elems[:n].String() + "/"
		}
		suggestions = append(suggestions, suggestion{word: word})
	}
	return suggestions, err
}

func completeIndex(ctx context.Context, c *starter.Client, _ []string, _ string) (suggestions []suggestion, _ error) {
	page, _, err := c.Log(ctx, starter.Query{Limit: 20})
	for _, tx := range page {
		suggestions = append(suggestions, suggestion{fmt.Sprint(tx.Index), fmt.Sprintf("%s %s %.60s", tx.Status, tx.Kind, tx.Message)})
	}
	return suggestions, err
}

func completeCandidate(ctx context.Context, c *starter.Client, _ []string, _ string) (suggestions []suggestion, _ error) {
	open, err := c.Candidates(ctx)
	for _, candidate := range open {
		suggestions = append(suggestions, suggestion{candidate.ID, fmt.Sprintf("%s %.60s", candidate.Owner, candidate.Message)})
	}
	return suggestions, err
}
