package events

import (
	"math"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Value is a cell of a result. The zero value is null. Values compare with ==.
type Value struct {
	typ  Type
	bits uint64
	text string // also the digits of a Float that was parsed, which are exact as a time
}

func textValue(s string) Value   { return Value{typ: String, text: s} }
func intValue(n int64) Value     { return Value{typ: Int, bits: uint64(n)} }
func floatValue(f float64) Value { return Value{typ: Float, bits: math.Float64bits(f)} }
func timeValue(t int64) Value    { return Value{typ: Datetime, bits: uint64(t)} }

func cell(t Type, v *column.Vector, i int) Value {
	switch {
	case v.Null(i):
		return Value{}
	case v.Kind == column.Text:
		return Value{typ: t, text: v.Dict[v.Nums[i]]}
	}
	return Value{typ: t, bits: v.Nums[i]}
}

func keyValue(t Type, k column.Key) Value {
	if t.kind() == column.Text {
		return Value{typ: t, text: k.Text}
	}
	return Value{typ: t, bits: t.kind().Bits(k.Num)}
}

func (v Value) key() column.Key {
	if v.typ.kind() == column.Text {
		return column.Key{Text: v.text}
	}
	return column.Key{Num: v.typ.kind().Order(v.bits)}
}

// Type returns the type, which is 0 for a null.
func (v Value) Type() Type { return v.typ }

// IsNull reports whether there is no value.
func (v Value) IsNull() bool { return v.typ == 0 }

// Int returns an Int, and 0 for any other type.
func (v Value) Int() int64 {
	if v.typ != Int {
		return 0
	}
	return int64(v.bits)
}

// Float returns a Float as it is, an Int or a Bool converted, and NaN for anything else.
func (v Value) Float() float64 {
	switch v.typ {
	case Float:
		return math.Float64frombits(v.bits)
	case Int, Bool:
		return float64(int64(v.bits))
	}
	return math.NaN()
}

// Bool returns a Bool, and false for any other type.
func (v Value) Bool() bool { return v.typ == Bool && v.bits != 0 }

// Text returns a String or an Enum, and "" for any other type.
func (v Value) Text() string {
	if v.typ.kind() != column.Text {
		return ""
	}
	return v.text
}

// Time returns a Datetime, in UTC, and the zero time for any other type.
func (v Value) Time() time.Time {
	if v.typ != Datetime {
		return time.Time{}
	}
	return time.Unix(0, int64(v.bits)).UTC()
}

// Any returns nil, a string, an int64, a float64, a bool or a time.Time.
func (v Value) Any() any {
	switch v.typ {
	case String, Enum:
		return v.text
	case Int:
		return v.Int()
	case Float:
		return v.Float()
	case Bool:
		return v.bits != 0
	case Datetime:
		return v.Time()
	}
	return nil
}

// String returns the value as text: a time in RFC 3339, and nothing for a null.
func (v Value) String() string {
	switch v.typ {
	case Int:
		return strconv.FormatInt(v.Int(), 10)
	case Float:
		if f := math.Abs(v.Float()); f == 0 || f >= 1e-6 && f < 1e15 {
			return strconv.FormatFloat(v.Float(), 'f', -1, 64)
		}
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case Bool:
		return strconv.FormatBool(v.bits != 0)
	case Datetime:
		return v.Time().Format(time.RFC3339Nano)
	}
	return v.text
}

// MarshalJSON returns the value as JSON, a time as a string.
func (v Value) MarshalJSON() ([]byte, error) { return []byte(v.literal()), nil }

func (v Value) literal() string {
	switch {
	case v.typ == 0:
		return "null"
	case v.typ == String || v.typ == Enum || v.typ == Datetime:
		return quoteText(v.String())
	case v.text != "":
		return v.text
	}
	return v.String()
}
