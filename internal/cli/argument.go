package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/document"
)

// argument is one word of a command line that is no flag.
type argument struct {
	name     string
	optional bool
	parse    func(string) error
	// complete is nil where nothing can be suggested.
	complete completer
}

func (a argument) orNone() argument {
	a.optional = true
	return a
}

// takes gives a command its arguments: their part of the usage line, their parsing and their completion.
func takes(cmd *cobra.Command, arguments ...argument) *cobra.Command {
	for _, a := range arguments {
		if a.optional {
			cmd.Use += " [" + a.name + "]"
		} else {
			cmd.Use += " " + a.name
		}
	}
	cmd.Args = func(_ *cobra.Command, words []string) error {
		if len(words) > len(arguments) {
			return fmt.Errorf("unexpected argument %.200q", words[len(arguments)])
		}
		for n, a := range arguments {
			if n >= len(words) {
				if !a.optional {
					return fmt.Errorf("%s is missing", a.name)
				}
			} else if err := a.parse(words[n]); err != nil {
				return fmt.Errorf("%s %.200q: %w", a.name, words[n], err)
			}
		}
		return nil
	}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, words []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(words) >= len(arguments) || arguments[len(words)].complete == nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return arguments[len(words)].complete.run(cmd, words, typed)
	}
	return cmd
}

func textArgument(name string, text *string, complete completer) argument {
	return argument{name: name, complete: complete, parse: func(word string) error {
		*text = word
		return nil
	}}
}

func pathArgument(path *string) argument { return textArgument("PATH", path, completePath) }

func targetArgument(targets *[]change.Target) argument {
	return argument{name: "TARGET", complete: completeTargets, parse: func(word string) error {
		*targets = nil
		if strings.Contains(word, "=") {
			*targets = append(*targets, change.Target(word))
			return nil
		}
		for name := range strings.SplitSeq(word, ",") {
			if strings.TrimSpace(name) == "" {
				return errors.New("a name is empty")
			}
			if name != word { // A lone name may have spaces of its own.
				name = strings.TrimSpace(name)
			}
			*targets = append(*targets, change.Target(name))
		}
		slices.Sort(*targets)
		*targets = slices.Compact(*targets)
		return nil
	}}
}

// parsed is a flag's value that a function reads.
type parsed struct {
	text  string
	parse func(string) error
}

func (p *parsed) Set(text string) error {
	p.text = text
	return p.parse(text)
}

func (p *parsed) String() string { return p.text }

func (*parsed) Type() string { return "WORD" }

// choice adds a flag that takes one of a few words.
func choice[Word ~string](cmd *cobra.Command, flags *pflag.FlagSet, value *Word, name, shorthand, usage string, words ...Word) {
	texts := make([]string, len(words))
	for n, word := range words {
		texts[n] = string(word)
	}
	flags.VarP(&parsed{text: string(*value), parse: func(text string) error {
		if *value = Word(text); !slices.Contains(words, *value) {
			return fmt.Errorf("use one of %s", strings.Join(texts, ", "))
		}
		return nil
	}}, name, shorthand, usage)
	completeFlag(cmd, name, cobra.FixedCompletions(texts, cobra.ShellCompDirectiveNoFileComp))
}

// filled adds a flag whose text must not be empty. An unset shell variable would otherwise turn the flag off unnoticed.
func filled(flags *pflag.FlagSet, value *string, name, usage string) {
	flags.Var(&parsed{parse: func(text string) error {
		if *value = text; text == "" {
			return errors.New("it is empty")
		}
		return nil
	}}, name, usage)
}

// duration adds a flag that takes a length of time above zero, such as 90s or 2d.
func duration[D ~int64](flags *pflag.FlagSet, value *D, name, usage string) {
	flags.Var(&parsed{parse: func(text string) error {
		d, err := document.ParseDuration(text)
		if *value = D(d); err == nil && d == 0 {
			err = errors.New("it must be above zero")
		}
		return err
	}}, name, usage)
}

// moment adds a flag that takes a date, a time, or how long ago.
func moment(flags *pflag.FlagSet, value *time.Time, name, usage string) {
	flags.Var(&parsed{parse: func(text string) (err error) {
		for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04", time.DateOnly} {
			if *value, err = time.ParseInLocation(layout, text, time.Local); err == nil {
				return nil
			}
		}
		ago, err := document.ParseDuration(text)
		if *value = time.Now().Add(-ago); err != nil {
			return errors.New(`write it like 2026-12-20, "2026-12-20 14:30:00", 2026-12-20T14:30:00Z or, for so long ago, 2h`)
		}
		return nil
	}}, name, usage)
}

// shieldNumbers moves a command's arguments behind "--" if one is a negative number, which would be taken for a flag.
func shieldNumbers(root *cobra.Command, line []string) []string {
	cmd, words, err := root.Find(line)
	if err != nil || cmd == root || !slices.ContainsFunc(words, negative) {
		return line
	}
	cmd.InheritedFlags() // This merges them into Flags.
	flags, arguments := strings.Fields(cmd.CommandPath())[1:], []string{"--"}
	for ; len(words) > 0; words = words[1:] {
		switch word := words[0]; {
		case word == "--":
			return slices.Concat(flags, arguments, words[1:])
		case negative(word) || word == "-" || !strings.HasPrefix(word, "-"):
			arguments = append(arguments, word)
		case !needsValue(cmd.Flags(), word):
			flags = append(flags, word)
		case len(words) == 1:
			return append(flags, word) // The parser says that its value is missing.
		default:
			flags, words = append(flags, word, words[1]), words[1:]
		}
	}
	return append(flags, arguments...)
}

func negative(word string) bool {
	return len(word) > 1 && word[0] == '-' && strings.ContainsRune("0123456789.", rune(word[1]))
}

func needsValue(flags *pflag.FlagSet, word string) bool {
	flag := flags.Lookup(strings.TrimPrefix(word, "--"))
	if len(word) == 2 {
		flag = flags.ShorthandLookup(word[1:])
	}
	return flag != nil && flag.NoOptDefVal == ""
}
