package document

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// ToUTF8 returns a file's text without a byte-order mark. It guesses no code page.
func ToUTF8(name string, data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		var whole bool
		if data, whole = fromUTF16(data, order); !whole {
			return nil, errorAfter(name, data, errors.New("the text is broken UTF-16; save the file as UTF-8"))
		}
	}
	if !utf8.Valid(data) {
		return nil, notUTF8(name, data)
	}
	for i, c := range data {
		if c < ' ' && c != '\t' && c != '\r' && c != '\n' {
			return nil, errorAfter(name, data[:i], fmt.Errorf("control character %#02x; is this a text file in UTF-8 or UTF-16?", c))
		}
	}
	return bytes.TrimLeft(data, "\uFEFF"), nil
}

// utf16Order recognizes UTF-16 by its byte-order mark, or by the zero half of a first ASCII character.
func utf16Order(data []byte) binary.ByteOrder {
	if len(data) >= 2 {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if first := order.Uint16(data); first == 0xFEFF || first != 0 && first < utf8.RuneSelf {
				return order
			}
		}
	}
	return nil
}

// fromUTF16 converts data up to its first fault, and reports whether that is all of it.
func fromUTF16(data []byte, order binary.ByteOrder) (text []byte, whole bool) {
	text = make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if data = data[2:]; len(data) < 2 {
				return text, false
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data))); r == utf8.RuneError {
				return text, false
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, len(data) == 0
}

func notUTF8(name string, data []byte) error {
	i := 0
	for {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size == 1 {
			return errorAfter(name, data[:i], fmt.Errorf("byte %#02x is not UTF-8; save the text as UTF-8", data[i]))
		}
		i += size
	}
}

// errorAfter places err at the end of the text that was read.
func errorAfter(name string, read []byte, err error) error {
	return (&source{name: name, json: read}).errorAt(len(read), err)
}

// maxSecret leaves room for any key or chain of certificates.
const maxSecret = 16 << 20

// ReadSecret returns the text of a file that holds a password or a token, without its final line break.
func ReadSecret(file string) (string, error) {
	f, err := os.Open(file)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSecret+1))
	if len(data) > maxSecret {
		return "", fmt.Errorf("%s has more than %d MiB", file, maxSecret>>20)
	}
	if err == nil {
		data, err = ToUTF8(file, data)
	}
	return string(bytes.TrimRight(data, "\r\n")), err
}
