package onos

import (
	"context"
	"strconv"
	"strings"

	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

// values gathers leaves of one target, by path. Every value in an answer is made here.
type values struct {
	judge  secret.Judge
	masked bool
	byPath map[string]*onos.PathValue
}

func (s *Server) newValues(ctx context.Context, target change.Target) values {
	return values{secret.JudgeOf(s.core.Inventory.Current(), target), auth.From(ctx).HidesSecrets(), map[string]*onos.PathValue{}}
}

// add takes an absent value for a delete. It leaves out the marks of presence containers and orders, which onos lacks.
func (v values) add(l leaf.Leaf, by change.Index) {
	var node *schema.Node
	if p, err := path.Parse(string(l.Path)); err == nil {
		node = secret.Find(v.judge.Model, p)
	}
	pv := &onos.PathValue{Path: string(l.Path), Index: onos.Index(by)}
	switch {
	case node != nil && !node.HasValue():
		return
	case l.Value == leaf.Absent:
		pv.Deleted = true
	case v.masked && v.judge.Secret(l.Path):
		pv.Value = *onos.NewTypedValueString(api.Mask)
	case node == nil:
		pv.Value = *onos.NewTypedValueString(text(l.Value))
	default:
		pv.Value = *typed(node, l.Value)
	}
	v.byPath[pv.Path] = pv
}

// text returns a string without its quotes, and anything else as JSON.
func text(v leaf.Value) string {
	if rawjson.Value(v).Kind() == rawjson.String {
		return schema.Text(v)
	}
	return string(v)
}

// typed converts a canonical value. What onos has no type for, such as a leaf-list of mixed types, becomes text.
func typed(n *schema.Node, v leaf.Value) *onos.TypedValue {
	items, scalars := n.Items(v), []*gnmi.TypedValue{n.Typed(v)}
	if n.Kind == schema.LeafList {
		scalars = scalars[0].GetLeaflistVal().GetElement()
	}
	width := onos.WidthThirtyTwo
	if strings.Contains(string(v), `"`) {
		width = onos.WidthSixtyFour // JSON has those as strings.
	}
	switch list := n.Kind == schema.LeafList; {
	case all[*gnmi.TypedValue_IntVal](scalars) && list:
		return onos.NewLeafListIntTv(convert.Each(scalars, (*gnmi.TypedValue).GetIntVal), width)
	case all[*gnmi.TypedValue_IntVal](scalars):
		return onos.NewTypedValueInt(int(scalars[0].GetIntVal()), width)
	case all[*gnmi.TypedValue_UintVal](scalars) && list:
		return onos.NewLeafListUintTv(convert.Each(scalars, (*gnmi.TypedValue).GetUintVal), width)
	case all[*gnmi.TypedValue_UintVal](scalars):
		return onos.NewTypedValueUint(uint(scalars[0].GetUintVal()), width)
	case all[*gnmi.TypedValue_BoolVal](scalars) && list:
		return onos.NewLeafListBoolTv(convert.Each(scalars, (*gnmi.TypedValue).GetBoolVal))
	case all[*gnmi.TypedValue_BoolVal](scalars):
		return onos.NewTypedValueBool(scalars[0].GetBoolVal())
	case all[*gnmi.TypedValue_BytesVal](scalars) && list:
		return onos.NewLeafListBytesTv(convert.Each(scalars, (*gnmi.TypedValue).GetBytesVal))
	case all[*gnmi.TypedValue_BytesVal](scalars):
		return onos.NewTypedValueBytes(scalars[0].GetBytesVal())
	case all[*gnmi.TypedValue_DoubleVal](scalars) && list:
		return onos.NewLeafListDecimalTv(decimals(items))
	case all[*gnmi.TypedValue_DoubleVal](scalars):
		digits, precision := decimals(items)
		return onos.NewTypedValueDecimal(digits[0], precision)
	case list:
		return onos.NewLeafListStringTv(convert.Each(items, text))
	}
	return onos.NewTypedValueString(text(v))
}

func all[Kind any](scalars []*gnmi.TypedValue) bool {
	for _, s := range scalars {
		if _, is := s.GetValue().(Kind); !is {
			return false
		}
	}
	return true
}

// decimals reads numbers from their text, since a double would round them, with the least precision that holds them all.
func decimals(items []leaf.Value) (digits []int64, precision uint8) {
	for _, item := range items {
		_, fraction, _ := strings.Cut(text(item), ".")
		precision = max(precision, uint8(len(fraction)))
	}
	return convert.Each(items, func(item leaf.Value) int64 {
		whole, fraction, _ := strings.Cut(text(item), ".")
		n, _ := strconv.ParseInt(whole+fraction+strings.Repeat("0", int(precision)-len(fraction)), 10, 64) // A decimal64 fits.
		return n
	}), precision
}

// typeOf returns the type of a node's values. For a union, it is that of the member which takes a quoted zero.
func typeOf(n *schema.Node) onos.ValueType {
	if n.Kind == schema.LeafList {
		return typed(n, `["0"]`).Type
	}
	return typed(n, `"0"`).Type
}
