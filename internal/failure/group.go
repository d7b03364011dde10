package failure

import "strings"

// OnTarget is the text of an error on one target. It may have several lines.
type OnTarget struct{ Target, Text string }

// Group returns the lines to show for errors on several targets, in their order. Each starts with its targets, and
// one that several have appears once, as in "leaf1, leaf2: /mtu: 70000 is outside 0..65535".
func Group(errs []OnTarget) []string {
	var texts []string
	targets := map[string][]string{}
	for _, e := range errs {
		for line := range strings.Lines(e.Text) {
			text := Unnamed(e.Target, strings.TrimSuffix(line, "\n"))
			names := targets[text]
			if names == nil {
				texts = append(texts, text)
			}
			if names == nil || names[len(names)-1] != e.Target {
				targets[text] = append(names, e.Target)
			}
		}
	}
	for n, text := range texts {
		names := targets[text]
		if rest, sentence := strings.CutPrefix(text, anyTarget); sentence && len(names) == 1 {
			texts[n] = names[0] + " " + rest
		} else if len(names) > mostNamed {
			texts[n] = Few(names) + ": " + text
		} else {
			texts[n] = strings.Join(names, ", ") + ": " + text
		}
	}
	return texts
}

// mostNamed is the longest list of targets that a line starts with. A longer one would hide the error.
const mostNamed = 20

// anyTarget takes the place of a name that is the subject of a sentence.
const anyTarget = "the target "

// Unnamed takes a target's name off the start of its error, so that the same error on another target reads the same.
func Unnamed(target, text string) string {
	if rest, sentence := strings.CutPrefix(text, target+" "); sentence {
		return anyTarget + rest
	}
	return strings.TrimPrefix(text, target+": ")
}
