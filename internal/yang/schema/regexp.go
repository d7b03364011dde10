package schema

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xsd"
)

// pattern is a pattern statement.
type pattern struct {
	usual    *regexp.Regexp
	other    *regexp.Regexp // nil unless the pattern has its anchors written out
	source   string
	inverted bool
	message  string
}

// readings are the meanings of a pattern's text. XML Schema takes ^ and $ literally, but many authors write them as anchors.
type readings struct {
	literal, anchored *regexp.Regexp
	err               error
}

var writtenAnchor = regexp.MustCompile(`(^|[(|])\^|(^|[^\\])\$($|[)|])`)

func (l *loader) readingsOf(text string) *readings {
	r := l.patterns[text]
	if r == nil {
		r = &readings{}
		if r.literal, r.err = xsd.Compile(text); r.err == nil && writtenAnchor.MatchString(text) {
			r.anchored, _ = xsd.CompileAnchored(text) // If that fails, there is only one reading.
		}
		l.patterns[text] = r
	}
	return r
}

func (l *loader) addPattern(t *valueType, s *statement) {
	r := l.readingsOf(s.arg)
	if errors.Is(r.err, xsd.ErrUnsupported) {
		l.warnf(s, "this pattern is not enforced: %v", r.err)
		return
	} else if r.err != nil {
		l.flawf(s, costRule, "malformed pattern: %v", r.err)
		return
	}
	p := pattern{r.literal, r.anchored, s.arg, s.subs.first("modifier") != nil, errorMessage(s)}
	// Older OpenConfig models say that their patterns are POSIX's.
	if r.anchored != nil && strings.HasPrefix(s.arg, "^") && s.file.top.subs.named("import", openConfigExtensions) != nil {
		p.usual, p.other = p.other, p.usual
	}
	if l.source.Strict {
		p.other = nil
	}
	t.patterns = append(slices.Clip(t.patterns), p)
}

// accepts reports whether the usual reading accepts a text, or if either reading will do, the other.
func (p *pattern) accepts(text string, either bool) bool {
	return p.usual.MatchString(text) != p.inverted || either && p.other != nil && p.other.MatchString(text) != p.inverted
}

func (p *pattern) refusal(typeName string) string {
	what := "the pattern '" + p.source + "'"
	if len(p.source) > 60 && typeName != "string" {
		what = "the pattern of " + typeName
	}
	if p.inverted {
		return "must not match " + what + p.message
	}
	return "does not match " + what + p.message
}
