package rpc

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/yang/xmldata"
)

func readMessage(in io.Reader, chunked bool, limit int64) (string, error) {
	text, err := io.ReadAll(&message{in: bufio.NewReaderSize(in, 16), chunked: chunked, limit: limit})
	return string(text), err
}

func TestBrokenFramingIsAnError(t *testing.T) {
	for _, wire := range []string{"", "\n##\n", "\n#0\n\n##\n", "\n#01\na\n##\n", "\n#-1\n", "\n#4294967296\na", "\n#99999999999999999999999\n", "\n#2\na", "\n#1\nab\n##\n", "\n#1\na\n#", "<ok/>]]>]]>"} {
		_, err := readMessage(strings.NewReader(wire), true, 100)
		assert.Error(t, err, "%q", wire)
	}
	_, err := readMessage(strings.NewReader("<ok/>]]>]]"), false, 100)
	assert.ErrorIs(t, err, errCut)
	for _, chunked := range []bool{false, true} {
		_, err = readMessage(bytes.NewReader(frame(strings.Repeat("a", 101), chunked)), chunked, 100)
		assert.ErrorContains(t, err, "max_reply_mib")
	}
}

func TestEndMarkCrossesNoBlock(t *testing.T) {
	for size := block - 10; size < block+10; size++ {
		for _, sent := range []int{0, 3, block - 3} {
			at := len(padded(strings.Repeat("a", size), sent))
			assert.Equal(t, []int{at / block, (sent + at) / block}, []int{(at + 5) / block, (sent + at + 5) / block})
		}
	}
}

// FuzzFraming reads any bytes as they are, and then as the content of a message, cut into chunks of any size.
func FuzzFraming(f *testing.F) {
	f.Add("\n#4\n<ok/\n#1\n>\n##\n", uint8(2))
	f.Add("é世界]]>]]", uint8(0))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		for _, chunked := range []bool{false, true} {
			whole, err := readMessage(strings.NewReader(text), chunked, 1<<20)
			slow, slowErr := readMessage(iotest.OneByteReader(strings.NewReader(text)), chunked, 1<<20)
			require.Equal(t, err, slowErr)
			require.True(t, err != nil || whole == slow)
		}
		if text == "" {
			return
		}
		var wire []byte
		for chunk := range slices.Chunk([]byte(text), int(size)+1) {
			wire = fmt.Appendf(wire, "\n#%d\n%s", len(chunk), chunk)
		}
		got, err := readMessage(bytes.NewReader(append(wire, "\n##\n\n#1"...)), true, 1<<20)
		require.NoError(t, err)
		require.Equal(t, text, got)
		got, err = readMessage(bytes.NewReader(frame(text, false)), false, 1<<20)
		require.NoError(t, err)
		require.Equal(t, (text + endMark)[:strings.Index(text+endMark, endMark)], got)
	})
}

// scripted returns a session whose device gives each reply that is sent to the channel, once it has had a request.
func scripted(t *testing.T, timeout time.Duration) (*Session, chan<- string) {
	fromDevice, toClient := io.Pipe()
	fromClient, toDevice := io.Pipe()
	s := &Session{in: bufio.NewReader(fromDevice), out: toDevice, timeout: timeout, limit: 1 << 20, turn: make(chan struct{}, 1), awaited: make(chan *call, 1)}
	s.alive, s.end = context.WithCancelCause(t.Context())
	context.AfterFunc(s.alive, func() { _, _ = fromDevice.Close(), fromClient.Close() })
	replies := make(chan string, 2)
	go func() {
		for in := bufio.NewReader(fromClient); ; {
			if _, err := io.ReadAll(&message{in: in, limit: 1 << 20}); err != nil {
				return
			}
			select {
			case reply := <-replies:
				_, _ = io.WriteString(toClient, reply+endMark) // The session reports what it misses.
			case <-s.Done():
			}
		}
	}()
	go func() { s.end(s.receive()) }()
	return s, replies
}

func TestReplies(t *testing.T) {
	const no = `<rpc-error><error-tag>in-use</error-tag><error-severity>error</error-severity></rpc-error>`
	reply := func(content string) string { return `<rpc-reply message-id="1">` + content + `</rpc-reply>` }
	for text, want := range map[string]string{
		reply(`<data>x</data>`): "",
		`<notification/>` + endMark + "\n" + reply(`<rpc-error><error-severity>warning</error-severity></rpc-error><data>x</data>`): "",
		reply(`<results><deep>` + no + `</deep></results><data>x</data>`):                                                           "in-use",
		reply(`<data>x<a>` + no + `</a></data>`):                                                                                    "in-use",
		reply(`<ok/>`):                                                                                                              "no <data>",
		`<rpc-reply message-id="1"><data>x</data>`:                                                                                  "ends inside",
		`<rpc-reply message-id="2"><data>x</data></rpc-reply>`:                                                                      "in place of 1",
		`<hello/>`: "nobody asked",
	} {
		s, replies := scripted(t, time.Minute)
		replies <- text
		got, err := Fetch(t.Context(), s, "get", "<get/>", (*xmldata.Scanner).Word)
		if want == "" {
			require.NoError(t, err, text)
			assert.Equal(t, "x", got)
		} else {
			assert.ErrorContains(t, err, want, text)
			assert.Empty(t, got)
		}
	}
}

func TestOnlySilenceEndsASession(t *testing.T) {
	s, replies := scripted(t, time.Minute)
	impatient, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, s.Do(impatient, "get", "<get/>"), context.DeadlineExceeded)
	replies <- `<rpc-reply><ok/></rpc-reply>`
	replies <- `<rpc-reply><ok/></rpc-reply>`
	require.NoError(t, s.Do(t.Context(), "lock", "<lock/>"))

	s, _ = scripted(t, time.Millisecond)
	require.ErrorContains(t, s.Do(t.Context(), "get", "<get/>"), "timeout")
	<-s.Done()
}
