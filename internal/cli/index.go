package cli

import (
	"context"
	"errors"
	"strconv"

	"github.com/lockstep-config/lockstep/change"
)

// last is the value of the word "last" until session.resolve has asked the server. No transaction has this index.
const last = change.Baseline - 1

// indexValue is a transaction's index as a flag's value.
type indexValue change.Index

func (i *indexValue) Set(word string) error {
	n, err := strconv.ParseUint(word, 10, 63)
	switch {
	case word == change.LastWord:
		*i = indexValue(last)
	case err != nil || n == 0:
		return errors.New(`an index is a number from 1 up, as "lockstep log" shows, or last for your own latest`)
	default:
		*i = indexValue(n)
	}
	return nil
}

func (i *indexValue) String() string { return strconv.FormatUint(uint64(*i), 10) }

func (*indexValue) Type() string { return "INDEX" }

// point reads a point in history: an index, or 0 for the baseline.
func point(index *change.Index) func(word string) error {
	return func(word string) error {
		if word == "0" {
			*index = change.Baseline
			return nil
		}
		return (*indexValue)(index).Set(word)
	}
}

func indexArgument(name string, index *change.Index) argument {
	return argument{name: name, complete: completeIndex, parse: (*indexValue)(index).Set}
}

func pointArgument(name string, index *change.Index) argument {
	return argument{name: name, complete: completeIndex, parse: point(index)}
}

// resolve puts the caller's latest index in the place of the word "last".
func (s *session) resolve(ctx context.Context, indexes ...*change.Index) (err error) {
	for _, index := range indexes {
		if *index == last && err == nil {
			*index, err = s.Last(ctx)
		}
	}
	return err
}
