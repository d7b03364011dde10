package schema

import (
	"fmt"
	"slices"
	"strings"
)

const maxNesting = 500

// parser makes statements of a file's text. It leaves out prose, which is most of a vendor's file, and goes on
// after a slip that spoils only one statement.
type parser struct {
	lexer
	file  *file
	words map[string]string // one copy of each text, so that no statement keeps its file in memory
	stack statements        // the substatements being gathered at every level
}

// slip is a flaw in a file's syntax that the parser got past.
type slip struct {
	line int
	text string
}

// module returns the one statement of the file.
func (p *parser) module() (*statement, error) {
	p.next()
	if !p.atModule() {
		p.failf(p.start, "a file holds exactly one module or submodule")
	}
	top := p.statement(nil, 0)
	if top != nil && !pathName.MatchString(top.arg) {
		p.failf(int(top.line), "%.100q is not the name of a module", top.arg)
	}
	for p.kind == ';' {
		p.slipf(p.start, `a ";" stands alone`)
		p.next()
	}
	if p.kind != endOfFile {
		p.failf(p.start, `there is more after the "}" that ends the module`)
	}
	switch slips := p.file.slips; {
	case len(slips) > 0 && (p.err != nil || top == nil): // The first slip is the likely cause.
		return nil, fmt.Errorf("%s:%d: %s", p.file.shown, slips[0].line, slips[0].text)
	case p.err != nil:
		return nil, fmt.Errorf("%s:%w", p.file.shown, p.err)
	}
	return top, nil
}

func (p *parser) atModule() bool {
	return p.kind == word && (string(p.text) == "module" || string(p.text) == "submodule")
}

func (p *parser) slipf(line int, format string, args ...any) {
	p.file.slips = append(p.file.slips, slip{line, "syntax error: " + fmt.Sprintf(format, args...)})
}

func (p *parser) intern() string {
	text, known := p.words[string(p.text)]
	if !known {
		text = string(p.text)
		p.words[text] = text
	}
	return text
}

// statement reads from a keyword to the end of its statement. It returns nil for prose, and for what is spoilt.
func (p *parser) statement(parent *statement, depth int) *statement {
	keyword, line := p.intern(), p.start
	var s *statement
	if keyword != "description" && keyword != "reference" {
		s = &statement{keyword: keyword, parent: parent, file: p.file, line: int32(line), bare: true}
	}
	if p.next(); p.kind == word || p.kind == quoted {
		if s != nil {
			s.arg, s.bare = p.intern(), false
		}
		if p.badEscape && keyword != "pattern" {
			p.slipf(p.start, `a backslash in double quotes can only be followed by n, t, " or another backslash`)
		}
		p.next()
	}
	if p.kind != ';' && p.kind != '{' {
		p.slipf(line, `expected ";" or "{" after %.40s`, keyword)
		if p.kind == '}' || p.kind == word && p.newLine {
			return s
		}
		p.skipWords()
		s = nil
	}
	p.body(s, depth)
	return s
}

func (p *parser) skipWords() {
	for p.kind == word || p.kind == quoted {
		p.next()
	}
}

// body reads the ";" or the block of s, which is nil if the statement is left out.
func (p *parser) body(s *statement, depth int) {
	if p.kind == ';' {
		p.next()
		return
	} else if p.kind != '{' {
		return
	}
	start, opened := len(p.stack), p.start
	if depth == maxNesting {
		p.failf(opened, "statements are nested more than %d deep", maxNesting)
	}
	for p.next(); p.kind != '}' && p.kind != endOfFile; {
		if p.kind != word {
			p.slipf(p.start, "expected the keyword of a statement")
			p.skipWords()
			p.body(nil, depth+1)
		} else if sub := p.statement(s, depth+1); sub != nil {
			p.stack = append(p.stack, sub)
		}
	}
	if p.kind == endOfFile {
		p.failf(opened, `this "{" is never closed`)
	}
	// What lies inside an extension is the extension's own business.
	if s != nil && !strings.Contains(s.keyword, ":") {
		s.subs = slices.Clone(p.stack[start:])
	}
	p.stack = p.stack[:start]
	p.next()
}
