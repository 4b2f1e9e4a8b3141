package table_test

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

func TestDateSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-03-15T00:00:00Z": {
			"2024-03-15", "2024/3/15", "15.03.2024", "15.03.24", "15.3.2024", "15 Mar 2024", "March 15th, 2024", "15-MAR-24", "15. März 2024",
			"2024年3月15日", "３/１５/２０２４", "2024-03-14 24:00", "3/15/2024 12:00 AM", "Friday, 15 March 2024",
		},
		"2024-03-01T00:00:00Z": {"2024-03", "Mar 2024", "Mar-24", "3/2024", "2024M03", "2024年3月", "2024-W09-5", "2024-061"},
		"2024-03-15T13:04:05Z": {
			"2024-03-15T13:04:05Z", "2024-03-15 13:04:05", "2024-03-15T18:34:05+05:30", "2024-03-15 05:04:05-0800", "2024-03-15 14:04:05+01",
			"20240315T130405Z", "3/15/2024 1:04:05 PM", "Fri, 15 Mar 2024 13:04:05 GMT", "15/Mar/2024:06:04:05 -0700", "15.03.2024 13.04.05",
			"Fri Mar 15 14:04:05 CET 2024", "2024-03-15 21:04:05 +0800 CST", "2024-03-15 15:04:05 UTC+2", "Fri Mar 15 06:04:05 -0700 2024",
			"Mar 15, 2024, 1:04:05 p.m.", "2024. 3. 15. 오후 1:04:05", "2024年3月15日 13時04分05秒", "2024-03-15T14:04:05+01:00[Europe/Paris]",
			"Fri Mar 15 2024 14:04:05 GMT+0100 (Central European Standard Time)", "Mar 15, 2024 @ 13:04:05:000",
		},
		"2024-03-15T13:04:05.000000007Z": {"2024-03-15T13:04:05.000000007", "2024-03-15 13:04:05,000000007"},
	} {
		for _, s := range spellings {
			d, ok := table.ParseDate(s)
			wall, exists := d.Wall()
			if got := wall.Add(-time.Duration(d.Offset) * time.Second).Format(time.RFC3339Nano); !ok || !exists || got != want {
				t.Errorf("%q is %s (%v, %v), want %s", s, got, ok, exists, want)
			}
		}
	}
	for _, s := range []string{
		"2024", "20240315", "1.2.3", "1.2.30", "10.0.0.1", "2024-13-01", "May", "T-38A", "13/13/2024", "2024-03-15 25:00", "1,5,10", "2024-W53", "2024Q5", "2023-366", "13/2024", "10.10.10.10",
		"2024-03-15 13:04 CST", "2024-03-15 13:04 x", "2024-03-15 13:00 PM", "2024-03-15 13:00 - 14:00", "2024-03-15 13:00-14:00 x y",
	} {
		if d, ok := table.ParseDate(s); ok {
			t.Errorf("%q was read as %+v", s, d)
		}
	}
}

func TestNumberSpellings(t *testing.T) {
	for cell, want := range map[string][3]string{
		"12": {"12", "12", ""}, "3.8E-5": {"3.8E-5", "", ""}, "1,5": {"", "1.5", ""}, "0.123": {"0.123", "", ""},
		"1,234": {"1234", "1.234", ""}, "1.234": {"1.234", "1234", ""}, "1,234.5": {"1234.5", "", ""}, "1.234,5": {"", "1234.5", ""},
		"1\u00a0234,5": {"", "1234.5", ""}, "1'234": {"1234", "1234", ""}, "12,34,567": {"1234567", "", ""},
		"(5)": {"-5", "-5", ""}, "5-": {"-5", "-5", ""}, "−５": {"-5", "-5", ""}, "-Inf": {"-inf", "-inf", ""},
		"R$ 5,5": {"", "5.5", "R$"}, "CHF 5": {"5", "5", "CHF"}, "1.5kWh": {"1.5", "", "kWh"}, "$ -": {"0", "0", "$"}, "-$5": {"-5", "-5", "$"}, "12 kg": {"12", "12", "kg"}, "1,5%": {"", "1.5", "%"}, "21°C": {"21", "21", "°C"},
	} {
		if got, ok := table.ParseNumber(cell); !ok || [3]string{got.Point, got.Comma, got.Unit} != want {
			t.Errorf("%q is %+v, want %+v", cell, got, want)
		}
	}
	for _, cell := range []string{"", "-", "5a", "0x10", "1_000", "1.2.3", "1.2.30", "10.0.0.1", "12 Main St", "1e", "2024-01-01"} {
		if got, ok := table.ParseNumber(cell); ok {
			t.Errorf("%q was read as %+v", cell, got)
		}
	}
}

func TestRecordsAgreeWithTheStandardWriter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := append(rapid.SliceOf(rapid.StringOf(rapid.SampledFrom([]rune("a ,\"\r\n")))).Draw(t, "cells"), "x")
		var b strings.Builder
		if err := csv.NewWriter(&b).WriteAll([][]string{want, want}); err != nil {
			t.Fatal(err)
		}
		r := table.NewReader(strings.NewReader(b.String()), ',')
		for range 2 {
			if got, err := r.Read(); err != nil || !slices.Equal(got, want) {
				t.Fatalf("%q reads as %q, %v", b.String(), got, err)
			}
		}
	})
}

func TestALoneColumnOfTimesIsNotSplitAtItsSpaces(t *testing.T) {
	shape, err := table.Sniff(strings.NewReader("time\n2024-03-31 02:30\n2024-04-01 02:30\n"), table.Dialect{})
	if err != nil || !slices.Equal(shape.Names, []string{"time"}) {
		t.Errorf("%+v, %v", shape, err)
	}
}

func TestGuardDefusesFormulasOnly(t *testing.T) {
	for s, want := range map[string]string{
		"=1+1": "'=1+1", "@x": "'@x", " +cmd": "' +cmd", "-2+3": "'-2+3", "\tx": "'\tx", "'x": "''x", "＝1": "'＝1",
		"-1.5": "-1.5", "a=b": "a=b", "": "",
	} {
		if got := table.Guard(s); got != want || table.Unguard(got) != s {
			t.Errorf("%q becomes %q and then %q", s, got, table.Unguard(got))
		}
	}
}
