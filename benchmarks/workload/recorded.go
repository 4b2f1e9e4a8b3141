package workload

import (
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Recorded lists the sets that are real data, each a folder of that name.
var Recorded = []string{"host-metrics", "nab", "nyc-weather", "ett", "alp"}

func parse(name, dir string) (*grid, error) {
	switch name {
	case "host-metrics":
		recs, err := readScrapes(filepath.Join(dir, "host-metrics.jsonl.gz"))
		return newGrid(recs, 1000), err
	case "nab":
		return readTables(filepath.Join(dir, "*", "*.csv"), table{time: "timestamp", layout: time.DateTime})
	case "ett":
		return readTables(filepath.Join(dir, "*.csv"), table{time: "date", layout: time.DateTime})
	case "nyc-weather":
		return readTables(filepath.Join(dir, "*.csv"), table{
			time: "time_hour", layout: time.RFC3339, label: "origin", skip: []string{"year", "month", "day", "hour"},
		})
	case "alp":
		return readTables(filepath.Join(dir, "*.csv"), table{})
	}
	return nil, errors.New("no such workload")
}

// scrapeAge moves the scrapes back by whole days, so that no engine takes them for the
// future or the current hour, whatever the clock says.
const scrapeAge = 730 * 24 * 3600 * 1000

// number is a JSON number, or NaN or an infinity in quotes.
type number float64

func (n *number) UnmarshalJSON(b []byte) error {
	f, err := strconv.ParseFloat(strings.Trim(string(b), `"`), 64)
	*n = number(f)
	return err
}

func readScrapes(path string) (recs []recording, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	z, err := gzip.NewReader(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for d := json.NewDecoder(z); d.More(); {
		var line struct {
			Metric     map[string]string
			Values     []number
			Timestamps []int64
		}
		if err := d.Decode(&line); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, len(recs)+1, err)
		}
		if len(line.Values) != len(line.Timestamps) {
			return nil, fmt.Errorf("%s:%d: values and timestamps differ in number", path, len(recs)+1)
		}
		r := recording{Identity: Identity{Metric: line.Metric[MetricLabel]}}
		for _, name := range slices.Sorted(maps.Keys(line.Metric)) {
			if name != MetricLabel && line.Metric[name] != "" {
				r.Labels = append(r.Labels, Label{name, line.Metric[name]})
			}
		}
		for i, t := range line.Timestamps {
			r.points = append(r.points, Point{Time: t - scrapeAge, Value: float64(line.Values[i])})
		}
		recs = append(recs, r)
	}
	return recs, nil
}

// table says what the columns of a CSV file mean. Every column that it does not name
// is a metric. The zero table is one column without a header, a value a second.
type table struct {
	time, layout string
	// label is the column that tells series apart. Without one, the file's name does.
	label string
	skip  []string
}

func readTables(pattern string, t table) (*grid, error) {
	paths, err := filepath.Glob(pattern)
	if err != nil {
		return nil, err
	}
	var recs []recording
	for _, path := range paths {
		more, err := t.read(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		recs = append(recs, more...)
	}
	return newGrid(recs, 0), nil
}

func (t table) read(path string) (recs []recording, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	rows, err := csv.NewReader(f).ReadAll()
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	header := []string{"value"}
	if t.time != "" {
		header, rows = rows[0], rows[1:]
	}
	timeAt, labelAt := slices.Index(header, t.time), slices.Index(header, t.label)
	if t.time != "" && timeAt < 0 {
		return nil, fmt.Errorf("no column %q", t.time)
	}
	index := map[[2]string]int{}
	for n, row := range rows {
		at := time.UnixMilli(epoch + int64(n)*1000)
		if timeAt >= 0 {
			if at, err = time.Parse(t.layout, row[timeAt]); err != nil {
				return nil, fmt.Errorf("row %d: %w", n+1, err)
			}
		}
		label := Label{"file", strings.TrimSuffix(filepath.Base(path), ".csv")}
		if labelAt >= 0 {
			label = Label{t.label, row[labelAt]}
		}
		for c, metric := range header {
			if c == timeAt || c == labelAt || row[c] == "NA" || slices.Contains(t.skip, metric) {
				continue
			}
			v, err := strconv.ParseFloat(row[c], 64)
			if err != nil {
				return nil, fmt.Errorf("row %d: %w", n+1, err)
			}
			i, ok := index[[2]string{metric, label.Value}]
			if !ok {
				i, recs = len(recs), append(recs, recording{Identity: Identity{metric, []Label{label}}})
				index[[2]string{metric, label.Value}] = i
			}
			recs[i].points = append(recs[i].points, Point{Time: at.UnixMilli(), Value: v})
		}
	}
	return recs, nil
}
