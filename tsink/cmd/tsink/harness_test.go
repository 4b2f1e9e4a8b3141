package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// asCommand makes the test binary run as tsink, for tests that need a process.
const asCommand = "TSINK_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

type outcome struct {
	t              *testing.T
	stdout, stderr string
}

// invoke runs the command, which must exit with status.
func invoke(t *testing.T, status int, stdin string, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	if got := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr); got != status {
		t.Fatalf("tsink %.200q: exit %d, want %d\n%.1000s%.2000s", args, got, status, stdout.String(), stderr.String())
	}
	return outcome{t, stdout.String(), stderr.String()}
}

func succeed(t *testing.T, args ...string) outcome { t.Helper(); return invoke(t, 0, "", args...) }
func fail(t *testing.T, args ...string) outcome {
	t.Helper()
	return invoke(t, exitFailure, "", args...)
}

func (o outcome) prints(parts ...string) outcome { o.t.Helper(); return o.holds(o.stdout, parts) }
func (o outcome) warns(parts ...string) outcome  { o.t.Helper(); return o.holds(o.stderr, parts) }

func (o outcome) holds(output string, parts []string) outcome {
	o.t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			o.t.Errorf("no %q in:\n%.3000s", part, output)
		}
	}
	return o
}

func (o outcome) is(stdout string) {
	o.t.Helper()
	if o.stdout != stdout {
		o.t.Errorf("got:\n%.3000s\nwant:\n%.3000s", o.stdout, stdout)
	}
}

func check[T any](v T, err error) T {
	must(err)
	return v
}

func newDir(t *testing.T) string { return filepath.Join(t.TempDir(), "store") }

// storeOf returns a store that holds input.
func storeOf(t *testing.T, input string, flags ...string) string {
	t.Helper()
	dir := newDir(t)
	invoke(t, 0, input, append([]string{"import", "-d", dir, "-"}, flags...)...)
	return dir
}

func writeFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	must(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// filesOf returns the content of every file under dir, by path.
func filesOf(dir string) map[string]string {
	files := map[string]string{}
	must(filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			files[path] = string(check(os.ReadFile(path)))
		}
		return err
	}))
	return files
}

// dataFiles returns files of the real data sets.
func dataFiles(t *testing.T, pattern string) []string {
	t.Helper()
	root := os.Getenv("TSINK_DATA")
	if root == "" && os.Getenv("CI") != "true" {
		t.Skip("TSINK_DATA does not name the folder of real data")
	}
	paths := check(filepath.Glob(filepath.Join(root, pattern)))
	if root == "" || len(paths) == 0 {
		t.Fatalf("no %s under TSINK_DATA=%q", pattern, root)
	}
	t.Parallel()
	return paths
}

// model is the float series of a store, built with none of the product's parsers.
type model map[string][]sample

type sample struct {
	micros int64
	bits   uint64
}

func (m model) add(labels map[string]string, micros int64, value string) {
	m.addTo(string(check(json.Marshal(labels))), micros, value)
}

// addTo takes the labels as JSON with sorted keys.
func (m model) addTo(key string, micros int64, value string) {
	m[key] = append(m[key], sample{micros, math.Float64bits(check(strconv.ParseFloat(value, 64)))})
}

// addJSONL adds lines whose timestamps have at most three decimals.
func (m model) addJSONL(data []byte) model {
	list := func(line []byte, key string) string {
		_, items, _ := bytes.Cut(line, []byte(`"`+key+`":[`))
		items, _, _ = bytes.Cut(items, []byte("]"))
		return string(items)
	}
	// Series repeat lists of times and runs of values; the race detector makes parsing each anew slow.
	parsed := map[string][]int64{}
	for line := range bytes.Lines(data) {
		var labels map[string]string
		must(json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(line, []byte(`{"metric":`)))).Decode(&labels))
		key, stamps := string(check(json.Marshal(labels))), list(line, "timestamps")
		if parsed[stamps] == nil {
			parsed[stamps] = parseMicros(stamps)
		}
		times, last, bits := parsed[stamps], "", uint64(0)
		samples := slices.Grow(m[key], len(times))
		for value := range strings.SplitSeq(list(line, "values"), ",") {
			if value != last {
				last, bits = value, math.Float64bits(check(strconv.ParseFloat(strings.Trim(value, `"`), 64)))
			}
			samples, times = append(samples, sample{times[0], bits}), times[1:]
		}
		if m[key] = samples; len(times) > 0 {
			panic("more timestamps than values in " + key)
		}
	}
	return m
}

func parseMicros(list string) (times []int64) {
	for text := range strings.SplitSeq(list, ",") {
		millis, fraction, _ := strings.Cut(text, ".")
		times = append(times, check(strconv.ParseInt(millis+fraction+"000"[len(fraction):], 10, 64)))
	}
	return times
}

// expectIn checks that the store holds exactly m, the last sample of a time
// winning, and returns how many points that is.
func (m model) expectIn(t *testing.T, dir string) (points int) {
	t.Helper()
	got := model{}.addJSONL([]byte(succeed(t, "export", "-d", dir).stdout))
	if len(got) != len(m) {
		t.Errorf("%d series, want %d", len(got), len(m))
	}
	for key, samples := range m {
		if order := func(a, b sample) int { return int(min(max(a.micros-b.micros, -1), 1)) }; !slices.IsSortedFunc(samples, order) {
			slices.SortStableFunc(samples, order)
		}
		want := samples[:0]
		for i, s := range samples {
			if i+1 == len(samples) || samples[i+1].micros != s.micros {
				want = append(want, s)
			}
		}
		if points += len(want); !slices.Equal(got[key], want) {
			t.Fatalf("%s: its %d points are not the %d of the input", key, len(got[key]), len(want))
		}
	}
	return points
}
