package csv_test

import (
	"bytes"
	stdcsv "encoding/csv"
	"errors"
	"io"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
	"github.com/tsink/tsink-go/tsink/ingest/table"
)

func source(content string) csv.Source {
	return func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(content)), nil }
}

func read(content string, o csv.Options, p tsink.Precision) (*ingest.Batch, error) {
	o.Name = "file"
	layout, err := csv.Infer(source(content), o)
	if err != nil {
		return nil, err
	}
	b := new(ingest.Batch)
	return b, layout.Read(ingest.Scale{Precision: p}, b)
}

func expect(t *testing.T, content string, o csv.Options, want ...string) {
	t.Helper()
	b, err := read(content, o, tsink.Nanosecond)
	if err != nil {
		t.Errorf("%q: %v", content, err)
	} else if diff := cmp.Diff(want, seriestest.Lines(b)); diff != "" {
		t.Errorf("%q:\n%s", content, diff)
	}
}

func utf16(s string) string {
	b := []byte{0xff, 0xfe}
	for _, r := range s {
		b = append(b, byte(r), byte(r>>8))
	}
	return string(b)
}

func TestOneTableSavedManyWaysReadsTheSame(t *testing.T) {
	const head, one, two = "time,site,temp\n", "2024-03-15 10:00,Köln,1234.5\n", "2024-03-15 11:00,Köln,-2\n"
	const plain = head + one + two
	for _, content := range []string{
		plain,
		"\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		strings.ReplaceAll(strings.TrimSpace(plain), "\n", "\r"),
		utf16(strings.ReplaceAll(plain, ",", "\t")),
		strings.ReplaceAll(plain, "ö", "\xf6"),
		strings.ReplaceAll(plain, ",", " | "),
		strings.ReplaceAll(plain, "\n", ",\n"),
		"sep=~\n" + strings.ReplaceAll(plain, ",", "~"),
		"Weather, hourly\n\n" + head + "\n" + one + ",,\n" + two + "  \n",
		"Report,,\nExported,2024-04-01,\nSite count,1,\n" + plain,
		"2024-04-01,,\n" + plain,
		"```csv\n" + plain + "```\n",
		strings.Replace(plain, "Köln", "Köln\x00\x00", 1),
		"# a comment\n" + head + one + "# another\n" + two,
		"When,Where,\n" + head + ",,°C\n" + one + two + "Total,,1232.5\n",
		head + one + head + two + "2024-03-15 12:00,Köln,NA\n2024-03-15 13:00,Köln,\n",
		`"temp", "site", "time"` + "\n" + `"1,234.5", "Köln", "3/15/2024 10:00 AM"` + "\n" + `"(2)", "Köln", "3/15/2024 11:00 AM"`,
		"Datum;Uhrzeit;site;temp\n15.03.2024;10:00;Köln;1.234,5\n15.03.2024;11:00;Köln;-2\n",
		"site,temp,ts\nKöln,1234.5,1710496800\nKöln,-2,1710500400\n",
		"site,temp,Time (ms)\nKöln,1234.5,1710496800000\nKöln,-2,1.7105004e12\n",
		"year,month,day,hour,site,temp\n2024,3,15,10,Köln,1234.5\n2024,3,15,11,Köln,-2\n",
		"date,hour,site,temp\n20240315,10,Köln,1234.5\n20240315,11,Köln,-2\n",
		",time,site,temp\n0," + one + "1," + two,
		"time  site temp\n2024-03-15T10:00 Köln  1234.5\n2024-03-15T12:00+01:00 Köln -2\n",
		"time,site,metric,value\n2024-03-15 10:00,Köln,temp,1234.5 °C\n2024-03-15 11:00,Köln,temp,-2 °C\n",
	} {
		expect(t, content, csv.Options{}, "temp,site=Köln 2024-03-15T10:00:00Z 1234.5", "temp,site=Köln 2024-03-15T11:00:00Z -2")
	}
}

func TestColumnsGetTheirNamesRolesAndTypes(t *testing.T) {
	const at = " 2024-03-15T00:00:00Z "
	var none csv.Options
	expect(t, "timestamp,value\n2024-03-15,1", none, "file"+at+"1")
	expect(t, "2024-03-15,1", none, "file"+at+"1")
	expect(t, "1710460800,1,2", none, "file_2"+at+"1", "file_3"+at+"2")
	expect(t, "date,101,102\n2024-03-15,1,2", none, "101"+at+"1", "102"+at+"2")
	expect(t, "date,Wind (on shore) [MWh],a,a\n2024-03-15,1,2,3", none, "Wind_on_shore_MWh"+at+"1", "a"+at+"2", "a_4"+at+"3")
	expect(t, "date,zip,up,big\n2024-03-15,01234,TRUE,9007199254740993", none, "up,zip=01234"+at+"bool(true)", "big,zip=01234"+at+"int64(9007199254740993)")
	expect(t, "date,sensor_id,v\n2024-03-15,1,5\n2024-03-15,2,6", none, "v,sensor_id=1"+at+"5", "v,sensor_id=2"+at+"6")
	expect(t, "date,metric,cpu,value\n2024-03-15,load,0,5", none, "load,cpu=0"+at+"5")
	expect(t, "date,state\n2024-03-15,open", none, "state"+at+"string(open)")
	expect(t, "date,country,v\n2024-03-15,NA,1\n2024-03-15,DE,NaN", none, "v,country=NA"+at+"1", "v,country=DE"+at+"NaN")
	expect(t, "date,a,b\n2024-03-15,1,2", csv.Options{Metric: "m"}, "m_a"+at+"1", "m_b"+at+"2")
	expect(t, "made,Due Date,a,b,c,d\n2020-01-01,2024-03-15,1,2,3,x",
		csv.Options{TimeColumns: []string{"due_date"}, LabelColumns: []string{"A"}, ValueColumns: []string{"4"}, SkipColumns: []string{"d"}},
		"b,a=1"+at+"2")
	expect(t, "when,v\n2024_075,1", csv.Options{TimeFormat: "%Y_%j"}, "v"+at+"1")
}

func TestAmbiguityStopsTheFileUntilAnOptionResolvesIt(t *testing.T) {
	for _, c := range []struct {
		content, option string
		resolved        csv.Options
		want            string
	}{
		{"date,v\n01/02/2024,1", "DateOrder", csv.Options{DateOrder: csv.DayFirst}, "v 2024-02-01T00:00:00Z 1"},
		{"date;v\n2024-01-02;1,234", "Decimal", csv.Options{Decimal: ','}, "v 2024-01-02T00:00:00Z 1.234"},
		{"date;v\n2024-01-02;1.234", "Decimal", csv.Options{Decimal: ','}, "v 2024-01-02T00:00:00Z 1234"},
		{"time,v\n5,1", "TimeUnit", csv.Options{TimeUnit: time.Second}, "v 1970-01-01T00:00:05Z 1"},
		{"date,v\n45366.5,1", "TimeFormat", csv.Options{TimeFormat: "excel"}, "v 2024-03-15T12:00:00Z 1"},
		{"x,v\n1710460800,1", "TimeColumns", csv.Options{TimeColumns: []string{"x"}}, "v 2024-03-15T00:00:00Z 1"},
		{"date,c,v\n2024-01-02,\xec\xe8\xf0,1", "Encoding", csv.Options{Encoding: "cp1251"}, "v,c=мир 2024-01-02T00:00:00Z 1"},
	} {
		_, err := read(c.content, csv.Options{}, tsink.Nanosecond)
		if a, ok := errors.AsType[*csv.AmbiguityError](err); !ok || a.Option != c.option {
			t.Errorf("%q: %v, want a call for %s", c.content, err, c.option)
		}
		expect(t, c.content, c.resolved, c.want)
	}
}

func TestLabelsThatOnlyLookAlikeArePointedOut(t *testing.T) {
	layout, err := csv.Infer(source("date,site,v\n2024-01-01,EWR,1\n2024-01-02,ewr.,2\n"), csv.Options{})
	if err != nil || len(layout.Notes) != 1 || !strings.Contains(layout.Notes[0], `"ewr." on line 3 is spelled unlike "EWR"`) {
		t.Fatalf("%+v, %v", layout, err)
	}
}

func TestTheLastRowCanDecideHowTheFirstIsRead(t *testing.T) {
	b, err := read("date;v\n"+strings.Repeat("01/02/2024;1,234\n", 5000)+"13/02/2024;1,5\n", csv.Options{}, tsink.Nanosecond)
	if err != nil || seriestest.Lines(b)[0] != "v 2024-02-01T00:00:00Z 1.234" {
		t.Fatal(err)
	}
}

func TestARepeatedHourNeedsAZoneAndThenGoesByRowOrder(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	change := time.Date(2024, 10, 27, 1, 0, 0, 0, time.UTC)
	for _, step := range []time.Duration{time.Hour, -time.Hour, 15 * time.Minute, -15 * time.Minute, 7 * time.Minute} {
		content := "time,site,v\n"
		var want []string
		for i := -20; i < 20; i++ {
			at := change.Add(time.Duration(i) * step)
			for _, site := range []string{"a", "b"} {
				content += at.In(berlin).Format(time.DateTime) + "," + site + ",1\n"
				want = append(want, "v,site="+site+" "+at.Format(time.RFC3339)+" 1")
			}
		}
		_, err := read(content, csv.Options{}, tsink.Nanosecond)
		if a, ok := errors.AsType[*csv.AmbiguityError](err); !ok || a.Option != "Zone" {
			t.Errorf("every %v: %v, want a call for the zone", step, err)
		}
		expect(t, content, csv.Options{Zone: berlin}, want...)
	}
	expect(t, "time,v\n2024-03-31 02:30,1", csv.Options{Zone: berlin}, "line 2: there is no 2024-03-31 02:30:00 in Europe/Berlin: the clocks skip that hour")
	expect(t, "time,v\n2024-10-20 02:00,1\n2024-10-20 02:00,2", csv.Options{}, "v 2024-10-20T02:00:00Z 1", "v 2024-10-20T02:00:00Z 2")
}

func TestBadCellsAndRecordsAreRefusedByLine(t *testing.T) {
	expect(t, "date,a,b\n2024-01-01,1,2\n2024-01-02,#DIV/0!,3\n2024-02-30,1,2\n2024-01-04,1,5,2\n2024-01-05,1\n2024-01-06,4 kg,\n", csv.Options{},
		"a 2024-01-01T00:00:00Z 1", "b 2024-01-01T00:00:00Z 2", "b 2024-01-02T00:00:00Z 3",
		`line 3: column "a": "#DIV/0!" is not a number`,
		`line 4: time "2024-02-30" is not a date`,
		"line 5: 4 cells where the table has 3 columns",
		"line 6: 2 cells where the table has 3 columns",
		`line 7: column "a": "4 kg" has another unit than the rest of its column`)
	expect(t, "date,v\nsoon,1\n2024-01-01,2\n", csv.Options{}, "v 2024-01-01T00:00:00Z 2", `line 2: time "soon" is not a date`)
	expect(t, "ts,v\n1710460800,1\n1710460801000,2", csv.Options{}, "v 2024-03-15T00:00:00Z 1",
		`line 3: time "1710460801000" is not of the size of the others, which are in seconds`)
	if _, err := read("date,v\n2024-01-01,\"1\n2024-01-02,2\n", csv.Options{}, tsink.Second); err == nil || !strings.Contains(err.Error(), "line 2: a quote") {
		t.Errorf("an open quote in the first row: %v", err)
	}
	if _, err := read("date,v\n2024-01-01,1\n2024-01-02,\"2\n2024-01-03,3\n", csv.Options{}, tsink.Second); err == nil || !strings.Contains(err.Error(), "line 3: a quote") {
		t.Errorf("an open quote: %v", err)
	}
}

func TestEverySeriesSurvivesExportAndNoCellIsAFormula(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, p := seriestest.Series(t), seriestest.Precision.Draw(t, "precision")
		var names []string
		for _, l := range s.Labels {
			names = append(names, l.Name)
		}
		var out bytes.Buffer
		w := csv.NewWriter(&out, p, names)
		if err := errors.Join(w.Write(s), w.Flush()); err != nil {
			t.Fatal(err)
		}
		b, err := read(out.String(), csv.Options{}, p)
		if err != nil {
			t.Fatalf("%q: %v", out.String(), err)
		}
		if diff := seriestest.Diff(s, b); diff != "" {
			t.Fatalf("%q: %s", out.String(), diff)
		}
		records, err := stdcsv.NewReader(&out).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		for _, record := range records {
			for _, c := range record {
				if _, number := table.ParseNumber(c); c != "" && strings.ContainsAny(c[:1], "=+-@\t\r") && !number {
					t.Fatalf("%q would run", c)
				}
			}
		}
	})
}

func TestNoJumbleOfCellsPanics(t *testing.T) {
	pieces := []string{",", ";", "\n", "\n", "\"", " ", "time", "value", "metric", "year", "id", "1", "1,5", "1710460800", "2024-10-27 02:00", "1/2/24", "10:00", "x", "\xe9", "#", "sep=", "2024", "2025", "hour", "-", "=", "state", "_value", "Total", "timestamp,metric,value,value_type"}
	rapid.Check(t, func(t *rapid.T) {
		content := strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 40).Draw(t, "pieces"), "")
		if b, err := read(content, csv.Options{}, tsink.Nanosecond); err == nil {
			for _, row := range b.Rows {
				if row.Value.Kind() == 0 {
					t.Fatalf("%q gave %v", content, row)
				}
			}
		}
	})
}
