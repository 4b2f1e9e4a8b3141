package units

import (
	"fmt"
	"strconv"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Count prints n with commas between thousands.
func Count[N int | int64](n N) string {
	s := strconv.FormatInt(int64(n), 10)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Plural prints n and a noun that takes an s.
func Plural[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Size prints a number of bytes.
func Size(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	size, prefix := float64(n)/1024, 0
	for ; size >= 1024; prefix++ {
		size /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", size, "KMGTPE"[prefix])
}

// Time prints a timestamp in UTC, with as many groups of three decimals as it needs.
func Time(p tsink.Precision, timestamp int64) string {
	switch t := p.Time(timestamp); {
	case t.Nanosecond() == 0:
		return t.Format(time.RFC3339)
	case t.Nanosecond()%1e6 == 0:
		return t.Format("2006-01-02T15:04:05.000Z")
	case t.Nanosecond()%1e3 == 0:
		return t.Format("2006-01-02T15:04:05.000000Z")
	default:
		return t.Format("2006-01-02T15:04:05.000000000Z")
	}
}
