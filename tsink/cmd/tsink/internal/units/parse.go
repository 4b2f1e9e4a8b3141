// Package units reads and prints times, sizes and counts the way
// people type and read them.
package units

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// ParseTime reads RFC 3339, a date with or without a time (in UTC unless it has
// an offset), Unix seconds, "now", or a duration from now such as -2h or now-1d.
// It never returns the zero time, which callers take for no time at all.
func ParseTime(text string, now time.Time) (time.Time, error) {
	t, err := parseTime(strings.TrimSpace(text), now)
	if err == nil && t.IsZero() {
		t = t.Add(1)
	}
	return t, err
}

func parseTime(text string, now time.Time) (time.Time, error) {
	if text == "now" {
		return now, nil
	}
	if ns, err := (ingest.Scale{Precision: tsink.Nanosecond, Truncate: true}).Parse([]byte(text), time.Second); err == nil {
		return time.Unix(0, ns).UTC(), nil
	}
	if s, err := (ingest.Scale{Precision: tsink.Second, Truncate: true}).Parse([]byte(text), time.Second); err == nil {
		const limit = 1 << 55 // a billion years, which time.Time still orders and dates correctly
		return time.Unix(min(max(s, -limit), limit), 0).UTC(), nil
	}
	if offset := strings.TrimPrefix(text, "now"); strings.HasPrefix(offset, "-") || strings.HasPrefix(offset, "+") {
		d, err := timetext.ParseDuration(offset[1:])
		if offset[0] == '-' {
			d = -d
		}
		return now.Add(d), err
	}
	if d, ok := table.ParseDate(text); ok && d.HasDay && !d.EitherOrder {
		if wall, exists := d.Wall(); exists {
			return wall.Add(-time.Duration(d.Offset) * time.Second), nil
		}
	}
	return time.Time{}, errors.New("not a time like 2024-01-31T12:00:00Z, 2024-01-31, 1706702400 or -2h")
}

var bytesPer = map[string]float64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// ParseSize reads a number of bytes. MB is a power of ten; M and MiB are powers of two.
func ParseSize(text string) (int64, error) {
	unit := strings.TrimLeft(text, "0123456789.")
	n, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	per := bytesPer[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || per == 0 || n*per >= math.MaxInt64 {
		return 0, errors.New("not a size like 4096, 64MiB or 1.5GB")
	}
	return int64(n * per), nil
}

// ParseCount reads a whole number that is not negative.
func ParseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, errors.New("not a whole number of 0 or more")
	}
	return n, nil
}
