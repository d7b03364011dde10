package schema

import (
	"encoding/base64"
	"encoding/json"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// Typed returns a canonical value of the node in gNMI's PROTO encoding. An empty leaf is true. What has no scalar
// form, such as anydata or a presence container, is JSON_IETF.
func (n *Node) Typed(v leaf.Value) *gnmi.TypedValue {
	if v == leaf.Absent {
		return nil
	}
	if n.Kind != LeafList {
		return n.typedScalar(v)
	}
	list := &gnmi.ScalarArray{}
	for _, item := range n.Items(v) {
		list.Element = append(list.Element, n.typedScalar(item))
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: list}}
}

// typedScalar ignores errors of conversion, since the value is canonical.
func (n *Node) typedScalar(v leaf.Value) *gnmi.TypedValue {
	out, text := &gnmi.TypedValue{}, Text(v)
	switch m, ok := n.memberOf(v); {
	case !ok, m.base == unknownType && rawjson.Value(v).Kind() != rawjson.String:
		out.Value = &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(v)}
	case m.base == integerType && m.signed:
		i, _ := strconv.ParseInt(text, 10, 64)
		out.Value = &gnmi.TypedValue_IntVal{IntVal: i}
	case m.base == integerType:
		u, _ := strconv.ParseUint(text, 10, 64)
		out.Value = &gnmi.TypedValue_UintVal{UintVal: u}
	case m.base == decimalType:
		f, _ := strconv.ParseFloat(text, 64)
		out.Value = &gnmi.TypedValue_DoubleVal{DoubleVal: f}
	case m.base == booleanType || m.base == emptyType:
		out.Value = &gnmi.TypedValue_BoolVal{BoolVal: text != "false"}
	case m.base == binaryType:
		data, _ := base64.StdEncoding.DecodeString(text)
		out.Value = &gnmi.TypedValue_BytesVal{BytesVal: data}
	default:
		out.Value = &gnmi.TypedValue_StringVal{StringVal: text}
	}
	return out
}

// JSONValue returns any TypedValue as JSON, without a schema and without loss. Bytes become base64.
//
//nolint:staticcheck // Older clients and devices still send the deprecated float_val and decimal_val.
func JSONValue(tv *gnmi.TypedValue) (json.RawMessage, error) {
	switch v := tv.GetValue().(type) {
	case nil:
		return nil, failure.Invalid.Errorf("the value is missing")
	case *gnmi.TypedValue_JsonVal:
		return wellFormed(v.JsonVal)
	case *gnmi.TypedValue_JsonIetfVal:
		return wellFormed(v.JsonIetfVal)
	case *gnmi.TypedValue_StringVal:
		return jsonString(v.StringVal)
	case *gnmi.TypedValue_AsciiVal:
		return jsonString(v.AsciiVal)
	case *gnmi.TypedValue_BytesVal:
		return jsonString(base64.StdEncoding.EncodeToString(v.BytesVal))
	case *gnmi.TypedValue_BoolVal:
		return strconv.AppendBool(nil, v.BoolVal), nil
	case *gnmi.TypedValue_IntVal:
		return strconv.AppendInt(nil, v.IntVal, 10), nil
	case *gnmi.TypedValue_UintVal:
		return strconv.AppendUint(nil, v.UintVal, 10), nil
	case *gnmi.TypedValue_DoubleVal:
		return jsonFloat(v.DoubleVal, 64)
	case *gnmi.TypedValue_FloatVal:
		return jsonFloat(float64(v.FloatVal), 32)
	case *gnmi.TypedValue_DecimalVal:
		return jsonDecimal(v.DecimalVal.GetDigits(), v.DecimalVal.GetPrecision())
	case *gnmi.TypedValue_LeaflistVal:
		return jsonArray(v.LeaflistVal.GetElement())
	}
	return nil, failure.Unimplemented.Errorf("any_val and proto_bytes are not supported; send a scalar, JSON or JSON_IETF")
}

func wellFormed(data []byte) (json.RawMessage, error) {
	if _, err := rawjson.Parse(data); err != nil {
		return nil, err
	}
	return data, nil
}

func jsonString(text string) (json.RawMessage, error) {
	if !utf8.ValidString(text) {
		return nil, failure.Invalid.Errorf("the value is not UTF-8")
	}
	return json.RawMessage(rawjson.Quote(text)), nil
}

func jsonFloat(f float64, bits int) (json.RawMessage, error) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return nil, failure.Invalid.Errorf("%v is not a value of any YANG type", f)
	}
	return strconv.AppendFloat(nil, f, 'f', -1, bits), nil
}

func jsonDecimal(digits int64, precision uint32) (json.RawMessage, error) {
	if precision > 18 {
		return nil, failure.Invalid.Errorf("a decimal has at most 18 digits after the point, not %d", precision)
	}
	n, err := parseNumber(strconv.FormatInt(digits, 10), 0)
	return json.RawMessage(n.format(int(precision))), err
}

func jsonArray(elements []*gnmi.TypedValue) (json.RawMessage, error) {
	items := make([]leaf.Value, len(elements))
	for i, element := range elements {
		if element.GetLeaflistVal() != nil {
			return nil, failure.Invalid.Errorf("a leaf-list cannot hold a leaf-list")
		}
		item, err := JSONValue(element)
		if err != nil {
			return nil, err
		}
		items[i] = leaf.Value(item)
	}
	return json.RawMessage(Array(items)), nil
}
