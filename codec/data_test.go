package codec_test

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/codec"
)

type series struct {
	name   string
	times  []int64
	values []uint64
}

func (s *series) add(t int64, v float64) {
	s.times, s.values = append(s.times, t), append(s.values, math.Float64bits(v))
}

func (s *series) column() codec.Column { return codec.Column{Kind: codec.Float, Bits: s.values} }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var loaded = map[string][]series{}

// realChunks returns a set of real data, cut into chunks of up to size points.
func realChunks(tb testing.TB, set string, size int) (chunks []series, points int) {
	tb.Helper()
	root := os.Getenv("TSINK_DATA")
	if root == "" {
		if os.Getenv("CI") == "true" {
			tb.Fatal("TSINK_DATA is not set")
		}
		tb.Skip("set TSINK_DATA to the folder of real data to run this")
	}
	if loaded[set] == nil {
		loaded[set] = loadSet(filepath.Join(root, set))
	}
	for _, s := range loaded[set] {
		for i := 0; i < len(s.times); i += size {
			j := min(i+size, len(s.times))
			chunks, points = append(chunks, series{s.name, s.times[i:j], s.values[i:j]}), points+j-i
		}
	}
	if points == 0 {
		tb.Fatalf("no data in %s", filepath.Join(root, set))
	}
	return chunks, points
}

func loadSet(dir string) (all []series) {
	switch filepath.Base(dir) {
	case "host-metrics":
		return loadJSONLines(filepath.Join(dir, "host-metrics.jsonl.gz"))
	case "ett":
		return loadCSV(filepath.Join(dir, "ETTh1.csv"), 0, -1, 1, 8)
	case "nyc-weather":
		return loadCSV(filepath.Join(dir, "weather.csv"), 14, 0, 5, 14)
	case "nab":
		for _, path := range must(filepath.Glob(filepath.Join(dir, "*", "*.csv"))) {
			all = append(all, loadCSV(path, 0, -1, 1, 2)...)
		}
	case "alp":
		for _, path := range must(filepath.Glob(filepath.Join(dir, "*.csv"))) {
			s := series{name: filepath.Base(path)}
			for i, field := range strings.Fields(string(must(os.ReadFile(path)))) {
				s.add(int64(i), must(strconv.ParseFloat(field, 64)))
			}
			all = append(all, s)
		}
	}
	return all
}

func loadJSONLines(path string) (all []series) {
	lines := json.NewDecoder(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(path))))))
	for lines.More() {
		var line struct {
			Metric             map[string]string
			Values, Timestamps json.RawMessage
		}
		must(0, lines.Decode(&line))
		fields := func(list []byte) []string { return strings.Split(strings.Trim(string(list), "[]"), ",") }
		s, values := series{name: line.Metric["__name__"]}, fields(line.Values)
		for i, ms := range fields(line.Timestamps) {
			s.add(must(strconv.ParseInt(strings.TrimSpace(ms), 10, 64))*1e6, must(strconv.ParseFloat(strings.Trim(values[i], `" `), 64)))
		}
		all = append(all, s)
	}
	return all
}

// loadCSV makes a series of each column in [first, end) and each value of the
// label column, if there is one.
func loadCSV(path string, timeColumn, labelColumn, first, end int) (all []series) {
	rows := must(csv.NewReader(bytes.NewReader(must(os.ReadFile(path)))).ReadAll())
	for column := first; column < end; column++ {
		for _, row := range rows[1:] {
			name := filepath.Base(path) + "/" + rows[0][column]
			if labelColumn >= 0 {
				name += "/" + row[labelColumn]
			}
			if len(all) == 0 || all[len(all)-1].name != name {
				all = append(all, series{name: name})
			}
			if v, err := strconv.ParseFloat(row[column], 64); err == nil {
				stamp := strings.TrimSuffix(strings.Replace(row[timeColumn], "T", " ", 1), "Z")
				all[len(all)-1].add(must(time.Parse(time.DateTime, stamp)).UnixNano(), v)
			}
		}
	}
	return all
}

func TestRealDataIsSmallAndExact(t *testing.T) {
	// Bytes a point, with identical timestamp columns counted once.
	limits := map[string]float64{"host-metrics": 0.175, "nab": 1.25, "nyc-weather": 0.55, "ett": 1.1, "alp": 1.6}
	for set, limit := range limits {
		for name, level := range levels {
			t.Run(set+"/"+name, func(t *testing.T) {
				if raceDetector && level != codec.Default {
					t.Skip("slow under the race detector, and has no goroutines for it to watch")
				}
				chunks, points := realChunks(t, set, 2048)
				e := codec.Encoder{Level: level}
				var d codec.Decoder
				seen, timeBytes, valueBytes := map[string]bool{}, 0, 0
				for _, c := range chunks {
					if payload := e.Times(nil, c.times); !seen[string(payload)] {
						seen[string(payload)] = true
						timeBytes += len(payload)
						if got, err := d.Times(nil, payload, len(c.times)); err != nil || !slices.Equal(got, c.times) {
							t.Fatalf("timestamps of %s differ; error %v", c.name, err)
						}
					}
					payload := e.Values(nil, c.column())
					valueBytes += len(payload)
					checkRange(t, &d, payload, c.column(), 0, len(c.values))
				}
				got, limit := float64(timeBytes+valueBytes)/float64(points), limit
				t.Logf("%.4f bytes a point, %.4f of them timestamps", got, float64(timeBytes)/float64(points))
				if level == codec.Fast {
					limit *= 1.25
				}
				if got > limit {
					t.Errorf("want at most %.3f", limit)
				}
			})
		}
	}
}
