package events

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

var minTime, maxTime = time.Date(1678, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(2262, 1, 1, 0, 0, 0, 0, time.UTC)

func nanos(t time.Time) (int64, error) {
	if t.Before(minTime) || !t.Before(maxTime) {
		return 0, invalid("the time %s is outside the years 1678 to 2261", t.UTC().Format(time.RFC3339))
	}
	return t.UnixNano(), nil
}

// clampTime moves a bound of a query to just outside the times that an event can have.
func clampTime(t time.Time) time.Time {
	if t.Before(minTime) {
		return minTime.Add(-1)
	} else if t.After(maxTime) {
		return maxTime
	}
	return t
}

// operand is valueOf for what a field of type t is compared with. A date may be any.
func operand(x any, t Type) (Value, error) {
	if at, ok := x.(time.Time); ok {
		return timeValue(clampTime(at).UnixNano()), nil
	}
	v, err := valueOf(x)
	if t == Datetime && v.typ == String {
		if at, ok := parseTime(v.text); ok {
			return operand(at, t)
		}
	}
	return v, err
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
	case r.Kind() == reflect.Bool:
		return valueOf(r.Bool())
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
	if err != nil || f-f != 0 || strings.ContainsAny(s, "xX_") {
		return Value{}, invalid("%.40q is not a finite number", s)
	}
	v := floatValue(f)
	v.text = s
	return v, nil
}

// A fraction of a second may follow the seconds in each of these.
var timeLayouts = []string{
	time.RFC3339, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700",
}

// parseTime also takes a space for the T, and small letters, as RFC 3339 allows.
func parseTime(s string) (time.Time, bool) {
	const day, longest = len(time.DateOnly), 64
	if len(s) < day || len(s) > longest {
		return time.Time{}, false
	} else if len(s) > day && s[day] == ' ' {
		s = s[:day] + "T" + s[day+1:]
	}
	s = strings.ToUpper(s)
	for _, layout := range timeLayouts {
		if at, err := time.Parse(layout, s); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}

// unixSeconds reads a number as a time: exactly if it has its plain digits, and else to
// the microsecond, which is all that a float64 of today's seconds resolves.
func (v Value) unixSeconds() (Value, error) {
	if f := v.Float(); f < float64(minTime.Unix()) || f >= float64(maxTime.Unix()) {
		return v, invalid("%s Unix seconds are outside the years 1678 to 2261", v)
	}
	if whole, part, ok := strings.Cut(v.text, "."); ok && !strings.ContainsAny(part, "eE") {
		if t, err := strconv.ParseInt(whole+(part + "000000000")[:9], 10, 64); err == nil {
			return timeValue(t), nil
		}
	}
	seconds, part := math.Modf(v.Float())
	return timeValue(int64(seconds)*1e9 + int64(math.Round(part*1e6))*1e3), nil
}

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
	case t == Int && v.typ == Float && v.Float() == math.Trunc(v.Float()) && math.Abs(v.Float()) < 1<<53:
		return intValue(int64(v.Float())), nil
	case t == Datetime && (v.typ == Int || v.typ == Float):
		return v.unixSeconds()
	case t == Datetime && v.typ == String:
		if at, ok := parseTime(v.text); ok {
			return valueOf(at)
		}
		return v, invalid(`%.60q is not a time such as "2024-05-17" or "2024-05-17T09:30:00Z"`, v.text)
	}
	return v, invalid("expected %s, got the %s %s", t, v.typ, fmt.Sprintf("%.60s", v.literal()))
}
