package main

import (
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func importFiles(t *testing.T, paths []string, flags ...string) (string, outcome) {
	t.Helper()
	dir := newDir(t)
	return dir, succeed(t, append(append([]string{"import", "-d", dir}, flags...), paths...)...)
}

func records(path string, separator rune) [][]string {
	r := csv.NewReader(bytes.NewReader(check(os.ReadFile(path))))
	r.Comma = separator
	return check(r.ReadAll())
}

func micros(layout, text string) int64 { return check(time.Parse(layout, text)).UnixMicro() }

func TestHostMetricsReturnBitForBitFromUnderSixTenthsOfAByteAPoint(t *testing.T) {
	paths := dataFiles(t, "host-metrics/*.jsonl.gz")
	dir, _ := importFiles(t, paths)
	size := 0
	for _, content := range filesOf(dir) {
		size += len(content)
	}
	input := check(io.ReadAll(check(gzip.NewReader(bytes.NewReader(check(os.ReadFile(paths[0])))))))
	points := model{}.addJSONL(input).expectIn(t, dir)
	perPoint := float64(size) / float64(points)
	t.Logf("%d bytes, %.3f a point", size, perPoint)
	if points != 1_527_125 || perPoint >= 0.6 {
		t.Errorf("%d points at %.3f bytes each", points, perPoint)
	}
	succeed(t, "verify", "-d", dir)
}

func TestNABFilesStayDistinctAndTheLastRowWins(t *testing.T) {
	paths := dataFiles(t, "nab/*/*.csv")
	want := model{}
	for _, path := range paths {
		key := fmt.Sprintf(`{"__name__":%q}`, strings.TrimSuffix(filepath.Base(path), ".csv"))
		for _, r := range records(path, ',')[1:] {
			want.addTo(key, micros(time.DateTime, r[0]), r[1])
		}
	}
	dir, out := importFiles(t, paths)
	out.prints("321,206 points in 47 series, 49 overwritten, 0 refused")
	if n := want.expectIn(t, dir); n != 321_157 {
		t.Errorf("%d points", n)
	}
}

func TestWeatherHasItsLabelFirstItsTimeLastAndGaps(t *testing.T) {
	paths := dataFiles(t, "nyc-weather/*.csv")
	rows, want := records(paths[0], ','), model{}
	for _, r := range rows[1:] {
		for i := 5; i < 14; i++ {
			if r[i] != "NA" {
				want.addTo(`{"__name__":"`+rows[0][i]+`","origin":"`+r[0]+`"}`, micros(time.RFC3339, r[14]), r[i])
			}
		}
	}
	dir, _ := importFiles(t, paths)
	want.expectIn(t, dir)
}

func TestWideSensorTable(t *testing.T) {
	paths := dataFiles(t, "ett/*.csv")
	rows, want := records(paths[0], ','), model{}
	for _, r := range rows[1:] {
		for i := 1; i < len(r); i++ {
			want.addTo(`{"__name__":"`+rows[0][i]+`"}`, micros(time.DateTime, r[0]), r[i])
		}
	}
	dir, _ := importFiles(t, paths)
	want.expectIn(t, dir)
}

func TestTradesKeepTheirMicroseconds(t *testing.T) {
	paths := dataFiles(t, "btc-trades/*.csv")
	want := model{}
	for _, r := range records(paths[0], ',')[1:] {
		for name, value := range map[string]string{"price": r[2], "amount": r[3]} {
			want.add(map[string]string{"__name__": name, "symbol": r[0], "side": r[1]}, micros(time.RFC3339, r[4]), value)
		}
	}
	dir, _ := importFiles(t, paths)
	want.expectIn(t, dir)
}

func TestPowerFiguresInLocalTimeAskForTheZoneAndThenLoseNoHour(t *testing.T) {
	paths := dataFiles(t, "smard-lu/*.csv")
	dir := newDir(t)
	fail(t, "import", "-d", dir, paths[0]).warns("2024-10-27 02:00:00", "line 28810", "--zone")
	if _, err := os.Stat(dir); err == nil {
		t.Error("the refused file made a store")
	}
	rows, want := records(paths[0], ';'), model{}
	plain := strings.NewReplacer(" ", "_", "[", "", "]", "", "(", "", ")", "")
	for i := 3; i < len(rows[0]); i++ {
		key := `{"__name__":"` + plain.Replace(rows[0][i]) + `"}`
		// The rows are a quarter of an hour apart, whatever the clocks say.
		start := time.Date(2023, 12, 31, 23, 0, 0, 0, time.UTC)
		for n, r := range rows[1:] {
			if r[i] != "" {
				want.addTo(key, start.Add(time.Duration(n)*15*time.Minute).UnixMicro(), strings.Replace(r[i], ",", ".", 1))
			}
		}
	}
	succeed(t, "import", "-d", dir, paths[0], "--zone", "Europe/Luxembourg").prints(" 0 overwritten")
	want.expectIn(t, dir)
}

func TestOverlappingQueryResultsJoin(t *testing.T) {
	paths := dataFiles(t, "prom-goroutines/*.bz2")
	want := model{}
	for _, path := range paths {
		var matrix []struct {
			Metric map[string]string
			Values [][2]any
		}
		must(json.NewDecoder(bzip2.NewReader(bytes.NewReader(check(os.ReadFile(path))))).Decode(&matrix))
		for _, s := range matrix {
			for _, p := range s.Values {
				want.add(s.Metric, 1000*int64(math.Round(1000*p[0].(float64))), p[1].(string))
			}
		}
	}
	dir, _ := importFiles(t, paths)
	want.expectIn(t, dir)
}

func TestScrapesKeepEverySample(t *testing.T) {
	line := regexp.MustCompile(`(?m)^([\w:]+)(?:\{((?:\w+="(?:\\.|[^"\\])*",?)*)\})? (\S+)`)
	label := regexp.MustCompile(`(\w+)="((?:\\.|[^"\\])*)"`)
	unescape := strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\n`, "\n")
	paths := dataFiles(t, "prometheus/[1a]*.txt")
	for _, path := range append(paths, filepath.Join(os.Getenv("TSINK_DATA"), "node-exporter", "e2e-output.txt")) {
		want := model{}
		for _, m := range line.FindAllStringSubmatch(string(check(os.ReadFile(path))), -1) {
			labels := map[string]string{"__name__": m[1]}
			for _, l := range label.FindAllStringSubmatch(m[2], -1) {
				if l[2] != "" {
					labels[l[1]] = unescape.Replace(l[2])
				}
			}
			want.add(labels, 1_700_000_000e6, m[3])
		}
		dir, _ := importFiles(t, []string{path}, "--default-time", "1700000000")
		want.expectIn(t, dir)
	}
}

func TestTelegrafLinesSurviveEveryExportFormat(t *testing.T) {
	paths := dataFiles(t, "influx-lp/*.lp")
	dir, _ := importFiles(t, paths)
	// No name in this file has an escape, and its tags are sorted.
	want, fields := map[string]string{}, regexp.MustCompile(`(\w+)=("[^"]*"|[^,]+)`)
	for line := range strings.Lines(string(check(os.ReadFile(paths[0])))) {
		key, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		at := strings.LastIndexByte(rest, ' ')
		measurement, tags, _ := strings.Cut(key, ",")
		for _, field := range fields.FindAllStringSubmatch(rest[:at], -1) {
			want[measurement+"_"+field[1]+","+tags+rest[at:]] = field[2]
		}
	}
	exported := succeed(t, "export", "-d", dir, "--format", "lp").stdout
	for line := range strings.Lines(exported) {
		key, rest, _ := strings.Cut(strings.TrimSpace(line), " value=")
		at := strings.LastIndexByte(rest, ' ')
		got, wanted := rest[:at], want[key+rest[at:]]
		var a, b float64
		if got != wanted && (json.Unmarshal([]byte(got), &a) != nil || json.Unmarshal([]byte(wanted), &b) != nil || a != b) {
			t.Fatalf("%s, want the value %s", line, wanted)
		}
	}
	if n := strings.Count(exported, "\n"); n != len(want) {
		t.Errorf("%d points, want %d", n, len(want))
	}
	for _, format := range []string{"jsonl", "csv", "lp"} {
		again := storeOf(t, succeed(t, "export", "-d", dir, "--format", format).stdout)
		succeed(t, "export", "-d", again, "--format", "lp").is(exported)
	}
}
