// Package timetext reads durations, zones and bounds as people type them, alike for the
// command and the server.
//
// Their modules call it, perhaps from an older release, so its functions must keep their
// signatures.
package timetext

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	longUnit    = regexp.MustCompile(`^(\d+(?:\.\d+)?)([dwy])`)
	daysPer     = map[string]float64{"d": 1, "w": 7, "y": 365}
	errDuration = errors.New("not a duration like 90s, 2h30m, 7d, 4w or 1y, of up to 292 years")
)

// ParseDuration reads a duration that is not negative: Go's, with days, weeks
// and years of 365 days before the shorter units.
func ParseDuration(text string) (time.Duration, error) {
	var days float64
	rest := text
	for m := longUnit.FindStringSubmatch(rest); m != nil; m = longUnit.FindStringSubmatch(rest) {
		n, _ := strconv.ParseFloat(m[1], 64) // too large gives +Inf, which is refused below
		days, rest = days+n*daysPer[m[2]], rest[len(m[0]):]
	}
	if rest == "" && text != "" {
		rest = "0"
	}
	short, err := time.ParseDuration(rest)
	long := days * float64(24*time.Hour)
	if err != nil || short < 0 || long >= math.MaxInt64 || time.Duration(long) > math.MaxInt64-short {
		return 0, errDuration
	}
	return time.Duration(long) + short, nil
}

// ParseZone reads the name of a zone, or a fixed offset such as +05:30.
func ParseZone(text string) (*time.Location, error) {
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if t, err := time.Parse(layout, text); err == nil {
			_, offset := t.Zone()
			return time.FixedZone(text, offset), nil
		}
	}
	zone, err := time.LoadLocation(text)
	if err != nil {
		return nil, errors.New("not a zone like Europe/Berlin, UTC, Local or +05:30")
	}
	return zone, nil
}

// A number is plainly in another unit if in that unit it is a time from 1973 to 2199. That
// leaves out what programs send for no bound at all, such as a row of nines or Prometheus'
// extreme times.
const (
	firstLikely, endLikely = 1e8, 7_258_118_400
	year10000              = 253_402_300_800 // the second before it is a common "for ever"
)

// CheckUnixSeconds refuses a number that is plainly not the Unix seconds that it would be
// read as. Other text passes.
func CheckUnixSeconds(text string) error {
	const advice = "but a number is read as Unix seconds; give those, or RFC 3339"
	text = strings.TrimSpace(text)
	for _, layout := range [...]string{"20060102", "200601021504", "20060102150405"} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() >= 1900 && t.Year() < 2100 {
			return fmt.Errorf("%s looks like the date %s, %s", text, t.Format(time.DateOnly), advice)
		}
	}
	n, _ := strconv.ParseFloat(text, 64) // what is no number gives 0
	if n >= year10000-1 && n <= year10000 {
		return nil
	}
	for _, unit := range [...]string{"milliseconds", "microseconds", "nanoseconds"} {
		if n /= 1000; math.Abs(n) >= firstLikely && math.Abs(n) < endLikely {
			return fmt.Errorf("%.40s looks like %s in %s, %s", text, time.Unix(int64(n), 0).UTC().Format(time.RFC3339), unit, advice)
		}
	}
	return nil
}
