package rules

import (
	"encoding/binary"
	"encoding/json"
	"errors"
)

// Indexes is an ascending list. A target's record is written at every step of every transaction, so a long list
// is stored packed: in base64, runs of equal distances, each a distance and a count as uvarints.
type Indexes []Index

const longList = 16

// MarshalJSON implements json.Marshaler.
func (list Indexes) MarshalJSON() ([]byte, error) {
	if len(list) < longList {
		return json.Marshal([]Index(list))
	}
	var packed []byte
	for last := Index(0); len(list) > 0; {
		distance, count := list[0]-last, 1
		for count < len(list) && list[count]-list[count-1] == distance {
			count++
		}
		packed = binary.AppendUvarint(binary.AppendUvarint(packed, uint64(distance)), uint64(count))
		last, list = list[count-1], list[count:]
	}
	return json.Marshal(packed)
}

// UnmarshalJSON implements json.Unmarshaler.
func (list *Indexes) UnmarshalJSON(text []byte) error {
	if *list = nil; text[0] != '"' {
		return json.Unmarshal(text, (*[]Index)(list))
	}
	var packed []byte
	if err := json.Unmarshal(text, &packed); err != nil {
		return err
	}
	for last := Index(0); len(packed) > 0; {
		distance, n := binary.Uvarint(packed)
		count, m := binary.Uvarint(packed[max(n, 0):])
		if n <= 0 || m <= 0 {
			return errors.New("a stored list of indexes is corrupt")
		}
		for packed = packed[n+m:]; count > 0; count-- {
			last += Index(distance)
			*list = append(*list, last)
		}
	}
	return nil
}
