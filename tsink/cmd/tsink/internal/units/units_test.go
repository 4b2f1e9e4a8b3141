package units

import (
	"testing"
	"time"
)

func TestTimesInEverySpelling(t *testing.T) {
	now := time.Date(2024, 3, 15, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"now": "2024-03-15T12:00:00Z", "-2h": "2024-03-15T10:00:00Z", "now-1w1d12h": "2024-03-07T00:00:00Z", "+1.5d": "2024-03-17T00:00:00Z",
		"2024-01-31": "2024-01-31T00:00:00Z", "2024-01-31T12:00:00.5+01:00": "2024-01-31T11:00:00.5Z", "2024-01-31 12:00": "2024-01-31T12:00:00Z",
		"1700000000.000000001": "2023-11-14T22:13:20.000000001Z", "-100": "1969-12-31T23:58:20Z", "0": "1970-01-01T00:00:00Z",
		"99999999999": "5138-11-16T09:46:39Z", "0001-01-01": "0001-01-01T00:00:00.000000001Z",
		"": "", "soon": "", "01/02/2024": "", "2024-02-30": "", "2h": "", "--2h": "", "-300y": "", "12:00": "",
	} {
		got, err := ParseTime(text, now)
		if (err != nil) != (want == "") || err == nil && got.Format(time.RFC3339Nano) != want {
			t.Errorf("%q is %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestSizesAndCounts(t *testing.T) {
	for text, want := range map[string]int64{"4096": 4096, "64MiB": 64 << 20, "1.5 GB": 1.5e9, "2g": 2 << 30, "": 0, "-1": 0, "5 pints": 0, "9999999TiB": 0} {
		if got, err := ParseSize(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
	}
	if got := Count(-123456) + " " + Count(1000) + " " + Size(1536) + " " + Plural(1, "row"); got != "-123,456 1,000 1.5 KiB 1 row" {
		t.Error(got)
	}
}
