package rpc

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
)

// endMark ends a hello, and every message of base:1.0.
const endMark = "]]>]]>"

// frame returns a message as it travels (RFC 6242).
func frame(message string, chunked bool) []byte {
	if chunked {
		return fmt.Appendf(nil, "\n#%d\n%s\n##\n", len(message), message)
	}
	return append([]byte(message), endMark...)
}

// block is the size in which old Junos reads. It misses an end mark that lies across two.
const block = 4096

// padded adds white space to a message, so that its end mark lies within one block, whether blocks are counted
// from the start of the message or of the session, of which sent bytes have gone before.
func padded(message string, sent int) string {
	for len(message)%block > block-len(endMark) || (sent+len(message))%block > block-len(endMark) {
		message += "\n"
	}
	return message
}

var (
	errFraming = errors.New("the device's framing is broken")
	errCut     = errors.New("the connection ended inside a message")
)

// message reads one message. Only its proper end is io.EOF.
type message struct {
	in      *bufio.Reader
	chunked bool
	limit   int64

	size, chunk int64 // read so far, and left of the current chunk
	err         error
}

func (m *message) Read(p []byte) (n int, err error) {
	if m.err != nil || len(p) == 0 {
		return 0, m.err
	}
	if m.chunked {
		n, m.err = m.readChunked(p)
	} else {
		n, m.err = m.readMarked(p)
	}
	if m.size += int64(n); m.size > m.limit {
		m.err = fmt.Errorf("the reply is larger than %d MiB; raise max_reply_mib in the target's profile", m.limit>>20)
	}
	return n, m.err
}

func cut(err error) error {
	if errors.Is(err, io.EOF) {
		return errCut
	}
	return err
}

func (m *message) readMarked(p []byte) (int, error) {
	if _, err := m.in.Peek(len(endMark)); err != nil {
		return 0, cut(err)
	}
	seen, _ := m.in.Peek(m.in.Buffered())
	end := bytes.Index(seen, []byte(endMark))
	if end == 0 {
		_, _ = m.in.Discard(len(endMark)) // It is buffered.
		return 0, io.EOF
	} else if end < 0 {
		end = len(seen) - len(endMark) + 1 // The rest may begin the mark.
	}
	return m.in.Read(p[:min(len(p), end)])
}

func (m *message) readChunked(p []byte) (n int, err error) {
	if m.chunk == 0 {
		if m.chunk, err = m.header(); err != nil {
			return 0, err
		}
	}
	n, err = m.in.Read(p[:min(int64(len(p)), m.chunk)])
	m.chunk -= int64(n)
	return n, cut(err)
}

// header reads the size of the next chunk, or the end of the message.
func (m *message) header() (size int64, err error) {
	start, err := m.in.Peek(4)
	switch {
	case err != nil:
		return 0, cut(err)
	case string(start) == "\n##\n" && m.size > 0:
		_, _ = m.in.Discard(4) // It is buffered.
		return 0, io.EOF
	case string(start[:2]) != "\n#" || start[2] < '1' || start[2] > '9':
		return 0, errFraming
	}
	_, _ = m.in.Discard(2)
	for size <= math.MaxUint32 {
		digit, err := m.in.ReadByte()
		if err != nil || digit == '\n' {
			return size, cut(err)
		} else if digit < '0' || digit > '9' {
			break
		}
		size = 10*size + int64(digit-'0')
	}
	return 0, errFraming
}

// awaitMessage returns once a message has begun. It passes over the line ends that devices put between messages.
func awaitMessage(in *bufio.Reader, chunked bool) error {
	for {
		next, err := in.Peek(2)
		if err != nil || chunked && string(next) == "\n#" || !bytes.ContainsAny(next[:1], " \t\r\n") {
			return err
		}
		_, _ = in.Discard(1) // It is buffered.
	}
}
