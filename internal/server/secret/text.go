package secret

import (
	"context"
	"regexp"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/auth"
)

// Withheld stands in the place of a device's own words.
const Withheld = "(withheld, since it may quote a secret)"

var (
	// quotation matches what leads up to a device's words: Lockstep's account of a refusal, the code that a
	// device.Refusal starts with, or the mark of a long text whose middle, and perhaps that lead, is cut out.
	quotation = regexp.MustCompile(`(?s)\brefuse[sd]\b.*?: |\b(` + codeNames() + `|Code\(\d+\)): | \[\.\.\.\] `)
	// afterword matches what Lockstep adds after them: the way out, and the transaction.
	afterword = regexp.MustCompile(`(; it is held until "lockstep rollback \d+ --and-later"|` +
		`; roll back what it refuses, or keep what it has with "lockstep import [^"]*")?( \(transaction \d+, ID \S+\))?$`)
)

func codeNames() string {
	var names []string
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		names = append(names, code.String())
	}
	return strings.Join(names, "|")
}

// Text returns what the caller may read of a failure, a warning or a reason. Lockstep's own words never quote a
// secret, but a device's may, in any spelling, so they go whole. Searching a text for the stored secrets instead
// would miss those spellings, and would tell the caller whether a word of its own choice is one.
func Text(ctx context.Context, text string) string {
	if !auth.From(ctx).HidesSecrets() {
		return text
	}
	lead := quotation.FindStringIndex(text)
	if lead == nil {
		return text
	}
	return text[:lead[1]] + Withheld + afterword.FindString(text[lead[1]:])
}

// Error is Text for an error, which keeps its code.
func Error(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	s := status.Convert(err)
	if text := Text(ctx, s.Message()); text != s.Message() {
		return status.Error(s.Code(), text)
	}
	return err
}
