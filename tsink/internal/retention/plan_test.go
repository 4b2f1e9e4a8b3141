package retention

import (
	"cmp"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// even is a tree with a point of 10 bytes at each second of a span.
type even struct {
	span     Span
	unread   int64 // the oldest time after any sequence
	buffered bool
}

func (e even) Span() Span               { return e.span }
func (e even) Buffered() bool           { return e.buffered }
func (e even) Bytes() int64             { return e.BytesUpTo(math.MaxInt64) }
func (e even) OldestAfter(uint64) int64 { return cmp.Or(e.unread, math.MaxInt64) }
func (e even) BytesUpTo(last int64) int64 {
	return 10 * e.Points(manifest.Scope{}, Span{First: math.MinInt64, Last: last})
}

// Points gives each value of a label a tenth.
func (e even) Points(of manifest.Scope, in Span) int64 {
	first, last := max(in.First, e.span.First), min(in.Last, e.span.Last)
	if first > last {
		return 0
	} else if of.Label != "" {
		return (last - first + 1) / 10
	}
	return last - first + 1
}

const day = 86400

// tenDays is a store of ten days up to now.
func tenDays(keep time.Duration) Input {
	tree := Tree{Usage: even{span: Span{First: 0, Last: 10*day - 1}}}
	if keep > 0 {
		tree.Rules = []Rule{{Key: "r", Keep: keep}}
	}
	return Input{Now: time.Unix(10*day, 0), Unit: timebase.Second, Trees: []Tree{tree}, Grace: 24 * time.Hour, Exact: true}
}

// after plans again some time later, and returns the last time that goes, or -1.
func (in *Input) after(d time.Duration) (Decision, int64) {
	in.Now = in.Now.Add(d)
	decision, last := Plan(*in), int64(-1)
	in.State = decision.State
	for _, c := range decision.Cuts {
		last = max(last, c.Last)
	}
	return decision, last
}

func (in *Input) expect(t *testing.T, d time.Duration, last int64, waiting bool) {
	t.Helper()
	if decision, got := in.after(d); got != last || (decision.Waiting > 0) != waiting {
		t.Errorf("at day %.2f: up to %d goes, want %d; %d points wait", float64(in.Now.Unix())/day, got, last, decision.Waiting)
	}
}

func TestAQuarterGoesAtOnceAndMoreAfterTheGrace(t *testing.T) {
	small, large, immediate := tenDays(8*24*time.Hour), tenDays(7*24*time.Hour), tenDays(time.Hour)
	small.expect(t, 0, 2*day-1, false)
	large.expect(t, 0, -1, true)
	large.expect(t, 23*time.Hour, -1, true)
	large.expect(t, time.Hour, 4*day-1, false)
	large.expect(t, time.Hour, 4*day+3599, false)
	immediate.Immediate = true
	immediate.expect(t, 0, 10*day-3601, false)
}

func TestAClockThatJumpsSettlesOnlyWhatWasAnnounced(t *testing.T) {
	const year = 365 * 24 * time.Hour
	in := tenDays(30 * 24 * time.Hour)
	in.expect(t, year, -1, true)
	in.expect(t, -year, -1, false)
	in.expect(t, year, -1, true) // the first jump counts for nothing

	in = tenDays(24 * time.Hour)
	in.expect(t, 0, -1, true)
	in.expect(t, year, 9*day-1, true)
}

func TestAJumpOfTheWallClockAloneEndsNoGracePeriod(t *testing.T) {
	in := tenDays(24 * time.Hour)
	in.expect(t, 0, -1, true)
	in.Began = map[string]time.Time{"r": in.Now.Add(25 * time.Hour)}
	in.expect(t, 25*time.Hour, -1, true)
}

func TestManySmallSharesAreOneLargeExpiry(t *testing.T) {
	in := tenDays(0)
	for i := range 10 {
		in.Trees[0].Rules = append(in.Trees[0].Rules, Rule{Key: fmt.Sprint(i), Scope: manifest.Scope{Label: "tenant", Value: fmt.Sprint(i)}, Keep: time.Hour})
	}
	for range 3 {
		in.expect(t, time.Minute, -1, true)
	}
}

func TestAHoldStopsAgeAndSizeAlike(t *testing.T) {
	byAge, bySize := tenDays(time.Hour), tenDays(0)
	bySize.DiskLimit = 1 << 20
	for _, in := range []Input{byAge, bySize} {
		in.Immediate, in.Holds = true, []Hold{{Name: "rollup", Step: 3600}}
		in.Trees[0].Usage = even{span: in.Trees[0].Span(), unread: 2 * day}
		in.expect(t, 0, 2*day-1, false)
	}
	bySize.Immediate, bySize.Holds = true, []Hold{{Name: "rollup", Step: 3600}}
	bySize.Trees[0].Usage = even{span: Span{First: 2 * day, Last: 10 * day}, unread: 2 * day}
	if d, last := bySize.after(0); last != -1 || d.HeldBy != "rollup" || d.Unmet == "" {
		t.Errorf("got %+v", d)
	}
}

func TestTheDiskLimitTakesTheOldestAndSparesTheNewest(t *testing.T) {
	const limit = 1 << 20
	for name, c := range map[string]struct {
		overhead, rolled   int64
		rawLeft, rolledCut bool
	}{
		"raw points":           {0, 0, true, false},
		"beside small rollups": {0, limit / 4, true, false},
		"beside large rollups": {0, 2 * limit, true, true},
		"beside a large index": {limit, 0, false, false},
	} {
		in := tenDays(0)
		in.DiskLimit, in.Overhead, in.State.Fitted = limit, c.overhead, limit
		if c.rolled > 0 {
			in.Trees = append(in.Trees, Tree{Step: 60, Usage: even{span: Span{First: 0, Last: c.rolled/10 - 1}}})
		}
		d := Plan(in)
		left := [2]int64{in.Trees[0].Bytes(), c.rolled}
		for _, cut := range d.Cuts {
			left[cut.Tree] -= in.Trees[cut.Tree].BytesUpTo(cut.Last)
		}
		fits := left[0]+left[1]+c.overhead <= limit
		if left[0] < limit/sparedShare || fits != c.rawLeft || (left[1] < c.rolled) != c.rolledCut || c.rolledCut && left[1] < limit/4 || (d.Unmet == "") != fits {
			t.Errorf("%s: %d bytes are left; %+v", name, left, d)
		}
	}
}

func TestALoweredDiskLimitGetsTheGrace(t *testing.T) {
	in := tenDays(0)
	in.DiskLimit, in.State.Fitted = 1<<20, 1<<30
	in.expect(t, 0, -1, true)
	if d, last := in.after(24 * time.Hour); last < 8*day || d.State.Fitted != 1<<20 {
		t.Errorf("got %+v", d)
	}
}
