package events

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Value is a cell of a result. The zero value is null. Values compare with ==.
type Value struct {
	typ  Type
	bits uint64
	text string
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

// Int returns an Int, or a Datetime in Unix nanoseconds.
func (v Value) Int() int64 { return int64(v.bits) }

// Float returns a Float or an Int as a float64.
func (v Value) Float() float64 {
	if v.typ == Int {
		return float64(v.Int())
	}
	return math.Float64frombits(v.bits)
}

// Time returns a Datetime, in UTC.
func (v Value) Time() time.Time { return time.Unix(0, v.Int()).UTC() }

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
	switch v.typ {
	case 0:
		return "null"
	case String, Enum, Datetime:
		return quoteText(v.String())
	}
	return v.String()
}

var minTime, maxTime = time.Date(1678, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(2262, 1, 1, 0, 0, 0, 0, time.UTC)

func nanos(t time.Time) (int64, error) {
	if t.Before(minTime) || !t.Before(maxTime) {
		return 0, invalid("the time %s is outside the years 1678 to 2261", t.UTC().Format(time.RFC3339))
	}
	return t.UnixNano(), nil
}

// valueOf takes a Go value as what it is, before a field's type is known.
func valueOf(x any) (Value, error) {
	switch x := x.(type) {
	case nil:
		return Value{}, nil
	case string:
		return textValue(x), nil
	case int64:
		return intValue(x), nil
	case int:
		return intValue(int64(x)), nil
	case float64:
		if x-x != 0 {
			return Value{}, invalid("%v is not a finite number", x)
		}
		return floatValue(x), nil
	case bool:
		if x {
			return Value{typ: Bool, bits: 1}, nil
		}
		return Value{typ: Bool}, nil
	case time.Time:
		t, err := nanos(x)
		return timeValue(t), err
	case Value:
		return x, nil
	case json.Number:
		return parseNumber(string(x))
	}
	switch r := reflect.ValueOf(x); {
	case r.CanInt():
		return intValue(r.Int()), nil
	case r.CanUint() && r.Uint() <= math.MaxInt64:
		return intValue(int64(r.Uint())), nil
	case r.CanUint():
		return floatValue(float64(r.Uint())), nil
	case r.CanFloat():
		return valueOf(r.Float())
	case r.Kind() == reflect.String:
		return textValue(r.String()), nil
	case r.Kind() == reflect.Map || r.Kind() == reflect.Slice:
		return Value{}, invalid("a field cannot hold an object or a list")
	}
	return Value{}, invalid("a field cannot hold a %T", x)
}

func parseNumber(s string) (Value, error) {
	if n, err := strconv.ParseInt(s, 10, 64); err == nil && s != "-0" {
		return intValue(n), nil
	}
	f, err := strconv.ParseFloat(s, 64)
	if err != nil || f-f != 0 {
		return Value{}, invalid("%.40s is not a finite number", s)
	}
	return floatValue(f), nil
}

var timeLayouts = []string{time.RFC3339Nano, time.DateOnly, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04", "2006-01-02 15:04"}

// as converts a value that is not null to a field's type, if nothing is lost but the
// low digits of a large integer that becomes a float.
func (v Value) as(t Type) (Value, error) {
	switch {
	case t.kind() == column.Text && v.typ.kind() == column.Text:
		if len(v.text) > maxText {
			return v, invalid("the text has %d bytes, and %d is the most", len(v.text), maxText)
		} else if !utf8.ValidString(v.text) {
			return v, invalid("the text is not UTF-8")
		}
		return Value{typ: t, text: v.text}, nil
	case v.typ == t:
		return v, nil
	case t == Float && v.typ == Int:
		return floatValue(v.Float()), nil
	case t == Int && v.typ == Float && v.Float() == math.Trunc(v.Float()) && math.Abs(v.Float()) <= 1<<53:
		return intValue(int64(v.Float())), nil
	case t == Datetime && (v.typ == Int || v.typ == Float):
		if f := v.Float(); f < float64(minTime.Unix()) || f >= float64(maxTime.Unix()) {
			return v, invalid("%s Unix seconds are outside the years 1678 to 2261", v)
		}
		// A float64 of today's seconds resolves no more than microseconds.
		seconds, part := math.Modf(v.Float())
		return timeValue(int64(seconds)*1e9 + int64(math.Round(part*1e6))*1e3), nil
	case t == Datetime && v.typ == String:
		for _, layout := range timeLayouts {
			if at, err := time.Parse(layout, v.text); err == nil {
				return valueOf(at)
			}
		}
		return v, invalid(`%.60q is not a time such as "2024-05-17" or "2024-05-17T09:30:00Z"`, v.text)
	}
	return v, invalid("expected %s, got the %s %s", t, v.typ, fmt.Sprintf("%.60s", v.literal()))
}
