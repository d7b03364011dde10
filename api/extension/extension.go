// Package extension encodes the two registered gNMI extensions that Lockstep shares with µONOS Config,
// and names the metadata keys of its gNMI service.
package extension

import (
	"errors"
	"fmt"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lockstep-config/lockstep/change"
)

// The IDs of the registered extensions.
const (
	InfoID     gnmi_ext.ExtensionID = 110
	StrategyID gnmi_ext.ExtensionID = 111
)

// The metadata keys of a Set. With the suffix "-bin", a key can carry text that is not ASCII.
const (
	IDKey       = "lockstep-id"        // the idempotency key; also a trailer of a Set that failed
	MessageKey  = "lockstep-message"   // the message for the log
	OnRejectKey = "lockstep-on-reject" // "undo" or "hold"
	IndexKey    = "lockstep-index"     // a trailer of a Set that failed after it was logged
	// WarningKey is a trailer of a Set that succeeded, once for each of the first few devices that read back differently.
	WarningKey = "lockstep-warning"
	// WaitingKey is a header of a Set in a candidate that has to wait: the ID of the candidate that it waits for.
	WaitingKey = "lockstep-waiting-for"
)

// Info is extension 110, which every SetResponse has. Its Index is zero if the Set made no transaction.
type Info struct {
	ID    string
	Index change.Index
}

// Extension returns the encoded form.
func (i Info) Extension() *gnmi_ext.Extension {
	var payload []byte
	if i.ID != "" {
		payload = protowire.AppendString(protowire.AppendTag(nil, 1, protowire.BytesType), i.ID)
	}
	return registered(InfoID, appendNumber(payload, 2, uint64(i.Index)))
}

// FindInfo returns the Info among a response's extensions.
func FindInfo(extensions []*gnmi_ext.Extension) (Info, error) {
	for _, e := range extensions {
		if r := e.GetRegisteredExt(); r.GetId() == InfoID {
			f, err := parse(r.Msg, protowire.BytesType, protowire.VarintType)
			return Info{ID: f[0].text, Index: change.Index(f[1].number)}, err
		}
	}
	return Info{}, fmt.Errorf("there is no extension %d", InfoID)
}

// Strategy is extension 111, for a Set or a Get. Its zero value is the one on the wire: answer at commit, and
// read-committed. A Set without the extension has the opposite of both.
type Strategy struct {
	// Synchronous holds the answer back until the devices have the change.
	Synchronous  bool
	Serializable bool
}

// Extension returns the encoded form.
func (s Strategy) Extension() *gnmi_ext.Extension {
	payload := appendNumber(nil, 1, protowire.EncodeBool(s.Synchronous))
	return registered(StrategyID, appendNumber(payload, 2, protowire.EncodeBool(s.Serializable)))
}

// ParseStrategy reads the payload of extension 111.
func ParseStrategy(payload []byte) (Strategy, error) {
	f, err := parse(payload, protowire.VarintType, protowire.VarintType)
	if err == nil && max(f[0].number, f[1].number) > 1 {
		err = errors.New("synchronicity and isolation are each 0 or 1")
	}
	return Strategy{Synchronous: f[0].number == 1, Serializable: f[1].number == 1}, err
}

func registered(id gnmi_ext.ExtensionID, payload []byte) *gnmi_ext.Extension {
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_RegisteredExt{RegisteredExt: &gnmi_ext.RegisteredExtension{Id: id, Msg: payload}}}
}

// appendNumber leaves a zero out, as proto3 does.
func appendNumber(payload []byte, number protowire.Number, value uint64) []byte {
	if value == 0 {
		return payload
	}
	return protowire.AppendVarint(protowire.AppendTag(payload, number, protowire.VarintType), value)
}

type field struct {
	text   string
	number uint64
}

// parse returns fields 1 and 2, which must have the given types, and passes over any others. The messages
// are not generated, since a program that also links µONOS Config's would then have two of each.
func parse(payload []byte, first, second protowire.Type) (fields [2]field, err error) {
	for len(payload) > 0 {
		number, kind, size := protowire.ConsumeField(payload)
		if size < 0 {
			return fields, fmt.Errorf("malformed payload: %w", protowire.ParseError(size))
		}
		_, _, tag := protowire.ConsumeTag(payload)
		switch value := payload[tag:size]; {
		case number > 2:
		case number == 1 && kind != first || number == 2 && kind != second:
			return fields, fmt.Errorf("malformed payload: field %d has the wrong type", number)
		case kind == protowire.BytesType:
			fields[number-1].text, _ = protowire.ConsumeString(value)
		default:
			fields[number-1].number, _ = protowire.ConsumeVarint(value)
		}
		payload = payload[size:]
	}
	return fields, nil
}
