package rig

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// Dice gives numbers in [0, n). Zero leads to the simplest choice, so that rapid
// can shrink a failure.
type Dice interface{ IntN(n int) int }

// Seeded returns dice that a seed replays.
func Seeded(seed uint64) Dice { return rand.New(rand.NewPCG(seed, 0)) }

func pick[T any](d Dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func oneIn(d Dice, n int) bool { return d.IntN(n) == n-1 }

// Source draws steps. Its few series and coarse times make them collide often.
type Source struct {
	Dice
	Config
	Now time.Time
	// Retype lets a write bring a value of the wrong type.
	Retype bool
}

// DrawConfig draws a Config. A clock near 1970 puts timestamps on both sides of zero.
func DrawConfig(d Dice) Config {
	return Config{
		Precision:    pick(d, tsink.Second, tsink.Millisecond, tsink.Microsecond, tsink.Nanosecond),
		Start:        pick(d, time.Unix(600, 0), time.Date(2031, 3, 29, 23, 0, 0, 0, time.UTC)),
		Retention:    pick(d, 0, 0, 2*time.Hour, 12*time.Hour),
		DevRetention: pick(d, 0, 0, 40*time.Minute),
		FutureLimit:  pick(d, 0, 3*time.Minute),
		WarmAfter:    pick(d, 0, 0, 8*time.Minute),
		Mirror:       oneIn(d, 2),
	}
}

// DrawTuning draws a Tuning whose sizes are small enough for a few points to reach.
func DrawTuning(d Dice) Tuning {
	return Tuning{
		Sync:         pick(d, tsink.SyncAlways, tsink.SyncOS, tsink.SyncPeriodic, tsink.NoLog),
		Compression:  pick(d, tsink.CompressDefault, tsink.CompressFast, tsink.CompressBest),
		ChunkPoints:  pick(d, 0, 1, 3, 16, 64),
		Partition:    pick(d, 0, time.Minute, 10*time.Minute),
		LogOutside:   oneIn(d, 4),
		LogFileSize:  pick[int64](d, 4096, 256, 1500),
		LogLimit:     pick[int64](d, 0, 0, 2000),
		LogRetention: pick(d, 0, 0, time.Hour),
		FlushPoints:  pick[int64](d, 0, 10, 100),
		MemoryBudget: pick[int64](d, 0, 0, 0, 64<<10),
		SegmentBytes: pick[int64](d, 0, 1000, 5000),
		CacheBytes:   pick[int64](d, 0, 1),
	}
}

var (
	kinds = map[string]tsink.Kind{
		"cpu": tsink.KindFloat, "requests": tsink.KindInt, "latency": tsink.KindHistogram, "octets": tsink.KindUint,
		"up": tsink.KindBool, "état": tsink.KindString, "packet": tsink.KindBytes,
	}
	metrics = []string{"cpu", "requests", "latency", "cpu", "octets", "up", "état", "packet"}

	// The last two are other spellings of earlier ones.
	labelSets = []tsink.Labels{
		nil,
		{{Name: "host", Value: "a"}},
		{{Name: "env", Value: "dev"}, {Name: "host", Value: "ab"}},
		{{Name: "host", Value: "ab"}, {Name: "env", Value: "dev"}},
		{{Name: "host", Value: "a"}, {Name: "env", Value: ""}},
	}

	matchers = []tsink.Matcher{
		{Name: "host", Op: tsink.Equal, Value: "a"}, {Name: "host", Op: tsink.Equal}, {Name: "host", Op: tsink.NotEqual, Value: "a"},
		{Name: "host", Op: tsink.Regexp, Value: "a.*"}, {Name: "host", Op: tsink.NotRegexp, Value: "a|"},
		{Name: "env", Op: tsink.NotEqual, Value: "dev"}, {Name: "pod", Op: tsink.Regexp, Value: ".+"},
		{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "cpu|latency|état"},
		{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: ".+"},
	}
)

// series draws a row without its point. A pod lives for twenty minutes.
func (s *Source) series() tsink.Row {
	row := tsink.Row{Metric: pick(s, metrics...), Labels: pick(s, labelSets...)}
	if oneIn(s, 10) {
		row.Labels = tsink.Labels{{Name: "pod", Value: fmt.Sprint(s.Now.Unix() / 1200)}}
	}
	return row
}

// time draws a timestamp: mostly a recent minute, at times a late, early or extreme one.
func (s *Source) time() int64 {
	minutes := s.IntN(12)
	switch s.IntN(16) {
	case 10, 11, 12:
		minutes = s.IntN(180)
	case 13:
		minutes = -s.IntN(6)
	case 14:
		return s.Timestamp(s.Now.Add(-time.Duration(minutes)*time.Minute)) + pick[int64](s, 1, -1)
	case 15:
		if oneIn(s, 3) {
			return pick[int64](s, 0, -1, math.MinInt64, math.MaxInt64, math.MinInt64+1, math.MaxInt64-1)
		}
	}
	return s.Timestamp(s.Now.Add(-time.Duration(minutes) * time.Minute))
}

func (s *Source) kind(metric string) tsink.Kind {
	switch k := kinds[metric]; {
	case s.Retype && oneIn(s, 40):
		return kinds[pick(s, metrics...)]
	case k == tsink.KindHistogram && oneIn(s, 2):
		return tsink.KindFloat
	default:
		return k
	}
}

// value draws a value of a kind. If odd, it is one that is easy to get wrong.
func (s *Source) value(k tsink.Kind, odd bool) tsink.Value {
	n := s.IntN(1000)
	bits, text := uint64(n), fmt.Sprint("v", n)
	if odd {
		bits = pick[uint64](s, 1<<63, 1<<63-1, math.MaxUint64, 0x7ff0000000000002, 0x7ff8000000000001, 0x7ff0<<48, 0xfff0<<48, 1)
		text = pick(s, "", "\x00\xff", strings.Repeat(text, 200))
	}
	switch k {
	case tsink.KindFloat:
		if odd {
			return tsink.Float(math.Float64frombits(bits))
		}
		return tsink.Float(float64(n) / 10)
	case tsink.KindInt:
		return tsink.Int(int64(bits))
	case tsink.KindUint:
		return tsink.Uint(bits)
	case tsink.KindBool:
		return tsink.Bool(n%2 == 1)
	case tsink.KindString:
		return tsink.String(text)
	case tsink.KindBytes:
		return tsink.Bytes([]byte(text))
	}
	return tsink.Hist(Histogram(n))
}

// Write draws a batch: a few rows of any series, or a run of one.
func (s *Source) Write() Write {
	w := Write{Route: pick(s, "", Handles, "", Column)}
	if w.Route != Column {
		for range 1 + s.IntN(8) {
			row := s.series()
			row.Timestamp, row.Value = s.time(), s.value(s.kind(row.Metric), oneIn(s, 12))
			w.Rows = append(w.Rows, row)
		}
		return w
	}
	row := s.series()
	kind, end := s.kind(row.Metric), s.Now.Add(-time.Duration(s.IntN(30))*time.Minute)
	step, values := pick(s, time.Second, 15*time.Second, time.Minute), Source{Dice: Seeded(uint64(s.IntN(1000)))}
	for i := range pick(s, 2, 10, 70, 140) {
		row.Timestamp, row.Value = s.Timestamp(end.Add(-time.Duration(i)*step)), values.value(kind, oneIn(values, 300))
		w.Rows = append(w.Rows, row)
	}
	if !oneIn(s, 4) {
		slices.Reverse(w.Rows)
	}
	return w
}

// Query draws a query.
func (s *Source) Query() tsink.Query {
	q := tsink.Query{Range: s.span(), Limit: pick(s, 0, 0, 1, 3, 50), Descending: oneIn(s, 2), Sorted: oneIn(s, 2)}
	if oneIn(s, 3) {
		q.Metric = pick(s, metrics...)
	}
	for range s.IntN(3) {
		q.Matchers = append(q.Matchers, pick(s, matchers...))
	}
	return q
}

func (s *Source) span() tsink.Range {
	a, b := s.time(), s.time()
	return pick(s, tsink.Range{}, tsink.Between(min(a, b), max(a, b)), tsink.Inclusive(min(a, b), max(a, b)), tsink.Since(a), tsink.Before(a))
}

// Delete draws a delete.
func (s *Source) Delete() Delete {
	if oneIn(s, 2) {
		return Delete{tsink.Query{Matchers: []tsink.Matcher{pick(s, matchers...)}, Range: s.span()}}
	}
	return Delete{tsink.Query{Metric: pick(s, metrics...), Range: s.span()}}
}

// Wait draws a wait, some long enough to evict series, flush by age or purge deletes.
func (s *Source) Wait() Wait {
	d := time.Minute * time.Duration(pick(s, 0, 1, 1, 3, 3, 7, 7, 15, 35, 35, 125, 365))
	s.Now = s.Now.Add(d)
	return Wait{d}
}
