// Package valuetext spells values as text that reads back bit for bit. JSON
// Lines and CSV share these spellings and differ only in how they quote them.
package valuetext

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math"
	"strconv"

	"github.com/tsink/tsink-go/tsink"
)

// plainNaN is the NaN of Go and of Prometheus.
const plainNaN = 0x7ff8000000000001

// ParseKind is the inverse of Kind.String.
func ParseKind(name string) (tsink.Kind, error) {
	for k := tsink.KindFloat; k <= tsink.KindHistogram; k++ {
		if k.String() == name {
			return k, nil
		}
	}
	return 0, fmt.Errorf("unknown type %.40q: the types are float64, int64, uint64, bool, string, bytes and histogram", name)
}

// Finite reports whether f can be a JSON number.
func Finite(f float64) bool { return !math.IsNaN(f) && !math.IsInf(f, 0) }

// AppendFloat appends the shortest spelling of f.
func AppendFloat(dst []byte, f float64) []byte {
	switch abs := math.Abs(f); {
	case math.IsNaN(f) && math.Float64bits(f) != plainNaN:
		return fmt.Appendf(dst, "NaN:0x%016x", math.Float64bits(f))
	case f == 0 && math.Signbit(f):
		return append(dst, "-0.0"...) // many JSON readers take -0 for the integer 0
	case abs < 1<<53 && f == math.Trunc(f):
		return strconv.AppendInt(dst, int64(f), 10)
	case abs >= 1e-6 && abs < 1<<53:
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	return strconv.AppendFloat(dst, f, 'e', -1, 64)
}

// ParseFloat is the inverse of AppendFloat.
func ParseFloat(text []byte) (float64, error) {
	if hex, ok := bytes.CutPrefix(text, []byte("NaN:0x")); ok {
		if bits, err := strconv.ParseUint(string(hex), 16, 64); err == nil && math.IsNaN(math.Float64frombits(bits)) {
			return math.Float64frombits(bits), nil
		}
	} else if f, err := strconv.ParseFloat(string(text), 64); err == nil {
		return f, nil
	}
	return 0, notA(tsink.KindFloat, text)
}

// Append appends the value of point i, unquoted.
func Append(dst []byte, c *tsink.Column, i int) []byte {
	switch c.Kind {
	case tsink.KindFloat:
		return AppendFloat(dst, c.Floats[i])
	case tsink.KindInt:
		return strconv.AppendInt(dst, c.Ints[i], 10)
	case tsink.KindUint:
		return strconv.AppendUint(dst, c.Uints[i], 10)
	case tsink.KindBool:
		return strconv.AppendBool(dst, c.Bools[i])
	case tsink.KindString:
		return append(dst, c.Strings[i]...)
	case tsink.KindBytes:
		return base64.StdEncoding.AppendEncode(dst, c.Bytes[i])
	case tsink.KindHistogram:
		return appendHistogram(dst, c.Histograms[i])
	}
	return dst
}

// Parse is the inverse of Append.
func Parse(kind tsink.Kind, text []byte) (v tsink.Value, err error) {
	switch kind {
	case tsink.KindFloat:
		f, err := ParseFloat(text)
		return tsink.Float(f), err
	case tsink.KindInt:
		var i int64
		i, err = strconv.ParseInt(string(trimZeroFraction(text)), 10, 64)
		v = tsink.Int(i)
	case tsink.KindUint:
		var u uint64
		u, err = strconv.ParseUint(string(trimZeroFraction(text)), 10, 64)
		v = tsink.Uint(u)
	case tsink.KindBool:
		var b bool
		b, err = strconv.ParseBool(string(text))
		v = tsink.Bool(b)
	case tsink.KindString:
		v = tsink.String(string(text))
	case tsink.KindBytes:
		var b []byte
		b, err = base64.StdEncoding.AppendDecode(nil, text)
		v = tsink.Bytes(b)
	case tsink.KindHistogram:
		return parseHistogram(text)
	}
	if err != nil {
		return v, notA(kind, text)
	}
	return v, nil
}

// trimZeroFraction admits the 5.0 that tools with one number type write for 5.
func trimZeroFraction(text []byte) []byte { return bytes.TrimSuffix(text, []byte(".0")) }

func notA(kind tsink.Kind, text []byte) error {
	return fmt.Errorf("value %.40q is not a valid %v", string(text), kind)
}
