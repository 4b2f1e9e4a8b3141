package timetext

import (
	"testing"
	"time"
)

func TestDurationsInPrometheusFormAndGos(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "1y2w3d4h5m6s7ms": 382*day + 4*time.Hour + 306007*time.Millisecond, "168h0m0s": 7 * day, "1.5d": 36 * time.Hour,
		"": -1, "5": -1, "-1h": -1, "1h1d": -1, "300y": -1,
	} {
		if got, err := ParseDuration(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("%q is %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestOnlyNumbersPlainlyInAnotherUnitAreRefused(t *testing.T) {
	for text, refused := range map[string]bool{
		"1700000000000": true, "-1700000000000": true, "1.7e15": true, "1700000000000000000": true, "20261224": true, "202612241530": true,
		"": false, "0": false, "2026": false, "20261324": false, "1700000000.123": false, "9999999999": false, "253402300799.999": false,
		"9223372036854775807": false, "-9223309901257974": false, "+Inf": false, "2026-12-24T00:00:00Z": false,
	} {
		if err := CheckUnixSeconds(text); (err != nil) != refused {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
