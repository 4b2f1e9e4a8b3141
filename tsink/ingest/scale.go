package ingest

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// ErrTooFine refuses a time that has more digits than the store keeps.
var ErrTooFine = errors.New("finer than the store's precision")

// Scale converts times to a store's timestamps without passing through
// floating point. A unit is a power of ten from a nanosecond to a second.
type Scale struct {
	Precision tsink.Precision
	// Truncate rounds a time that is too fine towards the past, where it would
	// otherwise be refused with ErrTooFine.
	Truncate bool
}

// Timestamp converts t.
func (s Scale) Timestamp(t time.Time) (int64, error) {
	if extra := time.Duration(t.Nanosecond()) % s.Precision.Duration(); extra != 0 {
		if !s.Truncate {
			return 0, s.fault(t.Format(time.RFC3339Nano), ErrTooFine)
		}
		t = t.Add(-extra)
	}
	return s.Precision.Timestamp(t)
}

// Parse converts a decimal count of units since 1970, which may have a sign,
// a fraction and an exponent.
func (s Scale) Parse(text []byte, unit time.Duration) (int64, error) {
	negative, whole, fraction, exponent, ok := splitDecimal(text)
	if !ok {
		return 0, fmt.Errorf("time %.40q is not a number", text)
	}
	// point is how many digits stand before the decimal point in the store's unit.
	point := len(whole) + exponent + zeros(unit) - zeros(s.Precision.Duration())
	var n uint64
	inexact := false
	for i := range max(point, len(whole)+len(fraction)) {
		var digit uint64
		if i < len(whole) {
			digit = uint64(whole[i] - '0')
		} else if j := i - len(whole); j < len(fraction) {
			digit = uint64(fraction[j] - '0')
		}
		switch {
		case i >= point:
			inexact = inexact || digit != 0
		case n > math.MaxInt64/10:
			return 0, s.fault(string(text), tsink.ErrOverflow)
		default:
			n = n*10 + digit
		}
	}
	if inexact && !s.Truncate {
		return 0, s.fault(string(text), ErrTooFine)
	}
	if inexact && negative {
		n++
	}
	if n > math.MaxInt64 && (!negative || n != 1<<63) {
		return 0, s.fault(string(text), tsink.ErrOverflow)
	}
	if negative {
		n = -n
	}
	return int64(n), nil
}

// Append appends t as an exact decimal count of units: the inverse of Parse.
func (s Scale) Append(dst []byte, t int64, unit time.Duration) []byte {
	places := zeros(unit) - zeros(s.Precision.Duration())
	if t == 0 || places <= 0 {
		dst = strconv.AppendInt(dst, t, 10)
		for ; t != 0 && places < 0; places++ {
			dst = append(dst, '0')
		}
		return dst
	}
	n, per := uint64(t), uint64(unit/s.Precision.Duration())
	if t < 0 {
		dst, n = append(dst, '-'), -n
	}
	dst = strconv.AppendUint(dst, n/per, 10)
	if n%per == 0 {
		return dst
	}
	// Adding per keeps the fraction's leading zeros; its 1 becomes the point.
	at := len(dst)
	dst = strconv.AppendUint(dst, per+n%per, 10)
	dst[at] = '.'
	return bytes.TrimRight(dst, "0")
}

func (s Scale) fault(text string, cause error) error {
	return fmt.Errorf("time %.40s at precision %v: %w", text, s.Precision, cause)
}

func zeros(unit time.Duration) (n int) {
	for d := time.Duration(10); d <= unit && n < 9; d *= 10 {
		n++
	}
	return n
}

func splitDecimal(b []byte) (negative bool, whole, fraction []byte, exponent int, ok bool) {
	if len(b) > 0 && (b[0] == '-' || b[0] == '+') {
		negative, b = b[0] == '-', b[1:]
	}
	whole, b = cutDigits(b)
	if len(b) > 0 && b[0] == '.' {
		fraction, b = cutDigits(b[1:])
	}
	if len(b) > 0 && b[0]|0x20 == 'e' {
		if e, err := strconv.ParseInt(string(b[1:]), 10, 8); err == nil {
			exponent, b = int(e), nil
		}
	}
	return negative, whole, fraction, exponent, len(b) == 0 && len(whole)+len(fraction) > 0
}

func cutDigits(b []byte) (digits, rest []byte) {
	i := 0
	for i < len(b) && b[i]-'0' <= 9 {
		i++
	}
	return b[:i], b[i:]
}
