package rpc

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

// Tag is the error-tag of RFC 6241, appendix A.
type Tag string

// The tags that mean something of their own to Lockstep.
const (
	InUse            Tag = "in-use"
	LockDenied       Tag = "lock-denied"
	AccessDenied     Tag = "access-denied"
	ResourceDenied   Tag = "resource-denied"
	NotSupported     Tag = "operation-not-supported"
	InvalidValue     Tag = "invalid-value"
	BadElement       Tag = "bad-element"
	MissingElement   Tag = "missing-element"
	UnknownElement   Tag = "unknown-element"
	UnknownNamespace Tag = "unknown-namespace"
	TooBig           Tag = "too-big"
)

// Error is a device's no to one call. The session is still sound.
type Error struct {
	Tag Tag
	// Text is in the device's own words, which may quote its configuration.
	Text string
	// Holder is the session that has the lock, if the device names one.
	Holder string
}

// Error leaves out the device's words, so that it can be logged.
func (e *Error) Error() string {
	return fmt.Sprintf("the device answers %.50s", cmp.Or(e.Tag, "with an error"))
}

// ErrNoData is the error for a reply that is well-formed, and neither an error nor the data that was asked for.
var ErrNoData = errors.New("the device's reply has no <data>, or more than one")

// mostErrors is how many of a reply's errors are told.
const mostErrors = 5

// readReply reads an rpc-reply. An rpc-error counts wherever it stands, unless it is only a warning.
func readReply(in *xmldata.Scanner, read func(*xmldata.Scanner)) error {
	var first *Error
	var texts []string
	in.Intercept = func(name xml.Name) bool {
		if name.Local != "rpc-error" {
			return false
		}
		if e := readError(in); e != nil && len(texts) < mostErrors {
			first, texts = cmp.Or(first, e), append(texts, e.Text)
		}
		return true
	}
	answers := 0
	for child := range in.Children() {
		if child.Local == "data" && read != nil {
			answers++
			read(in)
		}
	}
	switch {
	case first != nil:
		first.Text = strings.Join(texts, "; ")
		return first
	case read != nil && answers != 1:
		return ErrNoData
	}
	return nil
}

func readError(in *xmldata.Scanner) *Error {
	var e Error
	var at, element string
	warning := false
	for field := range in.Children() {
		switch field.Local {
		case "error-tag":
			e.Tag = Tag(in.Word())
		case "error-severity":
			warning = in.Word() == "warning"
		case "error-path":
			at = in.Word()
		case "error-message":
			e.Text = in.Word()
		case "error-info":
			for info := range in.Children() {
				switch word := in.Word(); {
				case info.Local == "session-id" && word != "0":
					e.Holder = word
				case info.Local == "bad-element":
					element = word
				}
			}
		}
	}
	if warning {
		return nil
	}
	e.Text = fmt.Sprintf("%.2000s", cmp.Or(e.Text, string(e.Tag), "no reason is given"))
	if at = cmp.Or(at, element); at != "" {
		e.Text = fmt.Sprintf("%.500s: %s", at, e.Text)
	}
	return &e
}
