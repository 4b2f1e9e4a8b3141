package csv_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/internal/seriestest"
)

func TestATimeMaySpreadOverColumnsOrBeAnInterval(t *testing.T) {
	for _, content := range []string{
		"Date,Time,v\n2024-01-15,0930,1\n2024-01-15,1345,2",
		"Date,Time,v\n20240115,930,1\n20240115,1345,2",
		"<DATE>,<TIME>,v\n20240115,093000,1\n20240115,134500,2",
		"Date;Time;v\n15/01/2024;09.30.00;1\n15/01/2024;13.45.00;2",
		"Date,Time,v\n2024-01-15 00:00:00,09:30:00,1\n2024-01-15 00:00:00,13:45:00,2",
		"Date,Time,v\n2024-01-15,1899-12-30 09:30:00,1\n2024-01-15,1899-12-30 13:45:00,2",
		"date,hour,minute,v\n2024-01-15,9,30,1\n2024-01-15,13,45,2",
		"#YY MM DD hh mm v\n#yr mo dy hr mn m/s\n2024 01 15 09 30 1\n2024 01 15 13 45 2",
		"Year,Month,Day,Time,v\n2024,Jan,15,9:30,1\n2024,January,15,13:45,2",
		"time v\n2024-01-15 09:30 1\n2024-01-15 13:45 2",
		"Datum;Zeit;v\n15.01.2024;09:30-09:45;1\n15.01.2024;13:45-14:00;2",
		"time,v\n2024-01-15 09:30-09:45,1\n2024-01-15 13:45-14:00,2",
		"MTU (UTC),v\n15.01.2024 09:30 - 15.01.2024 09:45,1\n15.01.2024 13:45 - 15.01.2024 14:00,2",
		"time,v\n2024-01-15T04:30-05:00,1\n2024-01-15T08:45-05:00,2",
		"datetime\ttz_cd\tv\n20d\t6s\t14n\n2024-01-15 04:30\tEST\t1\n2024-01-15 09:45\tEDT\t2",
		"#,\"Date Time, GMT-05:00\",v\n1,01/15/24 04:30:00 AM,1\n2,01/15/24 08:45:00 AM,2",
		"日付,時刻,v\n2024年1月15日(月),午前 9:30,1\n2024年1月15日(月),午後 1:45,2",
		"time,v\n01.15.2024 09:30,1\n01.15.2024 13:45,2",
	} {
		expect(t, content, csv.Options{}, "v 2024-01-15T09:30:00Z 1", "v 2024-01-15T13:45:00Z 2")
	}
	expect(t, "date,time,v\n2024-01-15,09:30,1\n2024-01-15,10:00,1\n2024-01-15,,2", csv.Options{},
		"v 2024-01-15T09:30:00Z 1", "v 2024-01-15T10:00:00Z 1", `line 4: time "2024-01-15 ?" is not a date`)
}

func TestAPeriodIsItsFirstDay(t *testing.T) {
	for _, content := range []string{
		"week,v\n2024-W01,1\n2024-W14,2", "year,week,v\n2024,1,1\n2024,14,2", "YEAR,DOY,v\n2024,1,1\n2024,92,2",
		"period,v\n2024Q1,1\nQ2 2024,2", "year,quarter,v\n2024,1,1\n2024,2,2", "month,v\n202401,1\n202404,2",
		"Month,v\nJan-24,1\nApr-24,2", "Month,v\n01/2024,1\n04/2024,2", "TIME_PERIOD,v\n2024M01,1\n2024M04,2",
		"date,sunrise,v\n2024-01-01,08:17,1\n2024-04-01,06:40,2",
		"time,sunrise,v\n2024-01-01,2024-01-01T08:17,1\n2024-04-01,2024-04-01T06:40,2",
		"start_time,end_time,v\n2024-01-01 00:00,2024-01-01 23:59,1\n2024-04-01 00:00,2024-04-01 23:59,2",
		"updated_at,date,v\n2024-05-01 10:00,2024-01-01,1\n2024-05-01 10:00,2024-04-01,2",
	} {
		expect(t, content, csv.Options{}, "v 2024-01-01T00:00:00Z 1", "v 2024-04-01T00:00:00Z 2")
	}
}

func TestWhatSurroundsATableIsPassedOver(t *testing.T) {
	for _, content := range []string{
		"TOA5,Stn,CR1000,1234,Std.32\nTIMESTAMP,a,b\nTS,V,C\n,Smp,Avg\n2024-01-01,1,2\n2024-01-02,3,4",
		"lat,lon,height,zone\n52.5,13.4,38,GMT\n\ntime,a,b\n2024-01-01,1,2\n2024-01-02,3,4",
		"\"date\" \"a\" \"b\"\n\"1\" 2024-01-01 1 2\n\"2\" 2024-01-02 3 4",
		",date,a,b\n3,2024-01-01,1,2\n7,2024-01-02,3,4",
		"date,a,b\n2024-01-01,1,2\n2024-01-02,3,4\n\nAverage,2,3\nSource: the office\n\"Generated 2024-02-01, by me\"",
		" date | a | b\n------+---+---\n 2024-01-01 | 1 | 2\n 2024-01-02 | 3 | 4\n(2 rows)",
		"date,a,b\n2024-01-01,1,2\ndate,b,c,a\n2024-01-02,4,,3",
		"date,a,b\n=\"2024-01-01\",1,2\n#2024-01-01,9,9\n2024-01-02,3,4\n2024-01-03,undefined,unavailable",
	} {
		expect(t, content, csv.Options{}, "a 2024-01-01T00:00:00Z 1", "b 2024-01-01T00:00:00Z 2", "a 2024-01-02T00:00:00Z 3", "b 2024-01-02T00:00:00Z 4")
	}
	for last, refusal := range map[string]string{
		"garbage,here": `time "garbage" is not a date`, "2024-01-0": "1 cells where the table has 2 columns",
	} {
		expect(t, "date,v\n2024-01-01,1\n"+last, csv.Options{}, "v 2024-01-01T00:00:00Z 1", "line 3: "+refusal)
	}
}

func TestExportsOfOtherToolsKeepTheirSeriesApart(t *testing.T) {
	const at, next = " 2024-01-01T00:00:00Z ", " 2024-01-02T00:00:00Z "
	var none csv.Options
	expect(t, "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-01,1,2\n2024-01-02,3,", none, "Close_A"+at+"1", "Close_B"+at+"2", "Close_A"+next+"3")
	expect(t, `Time,"up{job=""a""}","up{job=""b""}"`+"\n2024-01-01,1,2", none, "up,job=a"+at+"1", "up,job=b"+at+"2")
	expect(t, "entity_id,state,last_changed\nt,21.5,2024-01-01\nt,unavailable,2024-01-02\nlamp,on,2024-01-01\nlamp,off,2024-01-02", none,
		"state,entity_id=t"+at+"21.5", "state,entity_id=lamp"+at+"string(on)", "state,entity_id=lamp"+next+"string(off)")
	const flux = "#group,false,false,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n" +
		"#default,_result,,,,,,,\n,result,table,_start,_time,_value,_field,_measurement,%s\n,,0,2023-01-01T00:00:00Z,2024-01-01T00:00:00Z,%s\n\n"
	expect(t, fmt.Sprintf(flux+flux, "host", "1.5,usage,cpu,a", "disk", "7,value,free,0"), none, "cpu_usage,host=a"+at+"1.5", "free,disk=0"+at+"7")
	expect(t, "Store,Date,Sales,Open\n1,2024-01-01,5,0\n1,2024-01-02,,1\n2,2024-01-01,6,\n2,2024-01-02,,", none,
		"Sales,Store=1"+at+"5", "Open,Store=1"+at+"0", "Open,Store=1"+next+"1", "Sales,Store=2"+at+"6")
	const exported = "timestamp,metric,value,value_type,%s\n2024-01-01T00:00:00Z,m,1,float64,x\n"
	expect(t, fmt.Sprintf(exported+exported, "a", "b"), none, "m,a=x"+at+"1", "m,b=x"+at+"1")
	expect(t, "Country,2023,2024\nChad,,1.5\nPeru,,2", none, "file,Country=Chad"+at+"1.5", "file,Country=Peru"+at+"2")
	expect(t, "Place,Lat,1/1/24,1/13/24\nRome,41.9,3,", none, "file,Lat=41.9,Place=Rome"+at+"3")
	expect(t, "Datum;an;Preis\n01.01.2024;WAHR; - € \n02.01.2024;FALSCH;1,5 €", none, "an"+at+"bool(true)", "Preis"+at+"0", "an"+next+"bool(false)", "Preis"+next+"1.5")
	expect(t, "2024-01-01,-9999,2", csv.Options{Names: []string{"day", "a", "b"}, Missing: []string{"-9999"}}, "b"+at+"2")
	expect(t, "date,a,b\n2024-01-01,1\n2024-01-02,,2\n2024-01-03,\n2024-01-04,", none, "a"+at+"1", "b"+next+"2")
}

func TestANumberIsNotTakenInAnotherMagnitude(t *testing.T) {
	expect(t, "date,v\n2024-01-01,1.2K\n2024-01-02,900\n2024-01-03,1.1M", csv.Options{}, "v 2024-01-01T00:00:00Z 1.2",
		`line 3: column "v": "900" has another unit than the rest of its column`, `line 4: column "v": "1.1M" has another unit than the rest of its column`)
}

func TestAmbiguousZonesYearsAndMixedColumnsNameTheirOption(t *testing.T) {
	east := csv.Options{Zone: time.FixedZone("", 3600)}
	for _, c := range []struct {
		content, option string
		resolved        csv.Options
		first           string
	}{
		{"time,v\n2024-01-15 01:00 CST,1", "Zone", east, "v 2024-01-15T00:00:00Z 1"},
		{"Time (CET),v\n2024-01-15 01:00,1", "Zone", east, "v 2024-01-15T00:00:00Z 1"},
		{"time,timezone,v\n2024-01-15 01:00,Europe/Oslo,1", "Zone", east, "v,timezone=Europe/Oslo 2024-01-15T00:00:00Z 1"},
		{"date,v\n24-01-15,1\n24-01-16,2", "DateOrder", csv.Options{DateOrder: csv.YearFirst}, "v 2024-01-15T00:00:00Z 1"},
		{"date,v\n01.15.2024,1\n16.01.2024,2", "DateOrder", csv.Options{DateOrder: csv.MonthFirst}, "v 2024-01-15T00:00:00Z 1"},
		{"Datum\tv\n15.01.2024\t1.234", "Decimal", csv.Options{Decimal: ','}, "v 2024-01-15T00:00:00Z 1234"},
		{"date,v\n" + strings.Repeat("2024-01-15,1.5\n", 1000) + strings.Repeat("2024-01-16,ERR\n", 2000), "Missing", csv.Options{Missing: []string{"ERR"}}, "v 2024-01-15T00:00:00Z 1.5"},
	} {
		_, err := read(c.content, csv.Options{}, tsink.Nanosecond)
		if a, ok := errors.AsType[*csv.AmbiguityError](err); !ok || a.Option != c.option {
			t.Errorf("%.80q: %v, want a call for %s", c.content, err, c.option)
		}
		if b, err := read(c.content, c.resolved, tsink.Nanosecond); err != nil || seriestest.Lines(b)[0] != c.first {
			t.Errorf("%.80q: %v, want %s", c.content, err, c.first)
		}
	}
}

func TestColumnsThatWouldScatterASeriesAreNoLabels(t *testing.T) {
	content := "time,remark,wind,qty,price\n"
	for i := range 200 {
		content += fmt.Sprintf("%d,note %d,%03d,%d,1.5\n", 1_700_000_000+i, i, i%36*10, i%3)
	}
	layout, err := csv.Infer(source(content), csv.Options{})
	if err != nil || slices.ContainsFunc(layout.Columns[1:], func(c csv.Column) bool { return c.Role != csv.Value }) {
		t.Errorf("%+v, %v", layout, err)
	}
}

func TestAHeaderMayBeLongerThanTheSample(t *testing.T) {
	const columns = 3000
	header := "date"
	for i := range columns {
		header += fmt.Sprintf(",%s%d", strings.Repeat("n", 400), i)
	}
	b, err := read(header+"\n2024-01-01"+strings.Repeat(",1", columns), csv.Options{}, tsink.Second)
	if err != nil || len(b.Rows) != columns {
		t.Error(err)
	}
}
