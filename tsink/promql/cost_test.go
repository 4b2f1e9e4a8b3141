package promql

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// ramp returns a store with n points of m, one a millisecond from 0.
func ramp(t *testing.T, n int) *tsink.DB {
	db := open(t, tsink.Millisecond)
	values := make([]float64, n)
	for i := range values {
		values[i] = float64(i * 7919 % 1000)
	}
	put(t, db, `m{a="b"}`, 0, 1, floats(values...)...)
	return db
}

func nested(format, innermost string, depth int) string {
	for range depth {
		innermost = fmt.Sprintf(format, innermost)
	}
	return innermost
}

func TestACostlyQueryIsRefusedBeforeItTakesMemory(t *testing.T) {
	const year = 365 * 24 * 3600 * 1000
	db := ramp(t, 10)
	for _, c := range []struct {
		request
		text string
	}{
		{request{expr: "max_over_time(m[1y:1ms])"}, "[1y:1ms] has 31536000000 steps, and the limit is 50000000"},
		{request{expr: "m[30d:1ms]"}, "steps"},
		{request{expr: "nothing[290y:]"}, "steps"},
		{request{expr: "m[1d*365:2ms/2]"}, "steps"},
		{request{expr: "1 + sum(m) / -count(rate(m[1y:1ms] @ 0 offset -5y))"}, "steps"},
		{request{expr: "topk(scalar(max_over_time(m[1y:1ms])), m @ 1)"}, "steps"},
		{request{expr: "max_over_time(max_over_time(m[1s:1ms])[1y:1d])"}, "[1s:1ms]"},
		{request{expr: nested("max_over_time(%s[1h:1ms])", "m", 8)}, "subqueries around it"},
		{request{"max_over_time(m[1s:1ms])", 0, year, year / 100}, "steps"},
		{request{"absent_over_time(m[1y:1ms] @ end())", 0, 1000, 1000}, "steps"},
		{request{"predict_linear(m[1h:1ms] @ 0, 1)", 0, 10_000, 1}, "every step"},
		{request{expr: nested(`label_replace(%s, "a", "$1$1", "a", "(.*)")`, "m", 40)}, `label "a"`},
		{request{expr: nested(`label_join(%s, "a", "", "a", "a")`, "m", 40)}, `label "a"`},
	} {
		for _, slow := range []bool{false, true} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := c.ask(ctx, New(db, Options{NoFastPath: slow}))
			runtime.ReadMemStats(&after)
			if !errors.Is(err, ErrTooManySamples) || !strings.Contains(err.Error(), c.text) {
				t.Errorf("%.80s: got %v, want ErrTooManySamples with %q", c.expr, err, c.text)
			}
			if used := after.TotalAlloc - before.TotalAlloc; used > 4<<20 {
				t.Errorf("%.80s: took %d bytes", c.expr, used)
			}
		}
	}
}

func TestASubqueryNeedsAStepOfAMillisecond(t *testing.T) {
	if _, err := (request{expr: "m[1m:0.0001]"}).ask(ctx, New(ramp(t, 1), Options{})); !errors.Is(err, ErrParse) {
		t.Errorf("got %v", err)
	}
}

func TestCheapQueriesThatLookCostlyAreAnswered(t *testing.T) {
	const year = 365 * 24 * 3600 * 1000
	db := ramp(t, 10)
	for _, r := range []request{
		{expr: "max_over_time(m[100y])"},
		{expr: "max_over_time(m[100y:1d] offset -50y)"},
		{expr: "max_over_time(rate(m[5m])[30d:1m])"},
		{"max_over_time(m[1s:1ms] @ 0)", 0, year, year / 100},
		{"predict_linear(m[1s:1ms] @ 0.01, 1)", 0, year, year / 100},
		{"predict_linear(m[100y] @ 0.01, 1)", 0, year, year / 10_000},
		{"m smoothed", 0, year, year / 10_000},
		{expr: "max_over_time(max_over_time(m[1s:1ms] @ 0)[1y:1d])"},
		{expr: strings.Repeat("max_over_time(m[1m:1ms]) + ", 5) + "1"},
		{expr: nested(`label_replace(%s, "a", "x$1", "a", "(.*)")`, "m", 100)},
	} {
		if _, err := both(t, db, Options{MaxSamples: 100_000}, r); err != nil {
			t.Errorf("%.80s: %v", r.expr, err)
		}
	}
}

func TestCostsThatDependOnTheDataAreRefusedWhenItIsRead(t *testing.T) {
	db := ramp(t, 50_000)
	for i := range 20 {
		put(t, db, fmt.Sprintf(`few{i="%d"}`, i), 0, 1, floats(1)...)
	}
	for text, r := range map[string]request{
		"every step": {"quantile_over_time(time() / 1e9, m[1m] @ 60)", 0, 10_000, 1},
		"smoothed":   {"few smoothed", 0, 10_000, 1},
	} {
		if _, err := both(t, db, Options{MaxSamples: 100_000}, r); !errors.Is(err, ErrTooManySamples) || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: got %v", r.expr, err)
		}
	}
}

// Each of these would take minutes on one series.
func TestTheTimeoutEndsTheWorkOnOneSeries(t *testing.T) {
	db := ramp(t, 100_000)
	for _, r := range []request{
		{expr: "max_over_time(stddev_over_time(m[4m:1ms])[4m:1ms])", start: 240_000},
		{"changes(m[10m])", 0, 600_000, 1},
		{"mad_over_time(m[10m])", 0, 600_000, 1},
	} {
		for _, slow := range []bool{false, true} {
			start := time.Now()
			_, err := r.ask(ctx, New(db, Options{NoFastPath: slow, Timeout: 200 * time.Millisecond}))
			if took := time.Since(start); !errors.Is(err, ErrTimeout) || took > 20*time.Second {
				t.Errorf("%s: got %v after %s", r.expr, err, took)
			}
		}
	}
}

func TestAQueryThatFillsTheHeapIsStopped(t *testing.T) {
	e := New(ramp(t, 1), Options{})
	e.heapLimit = 128 << 20
	// Every step makes a series, for which the reference engine reserves thousands of points.
	_, err := request{expr: `count_values("v", vector(time()))[30s:1ms]`}.ask(ctx, e)
	if !errors.Is(err, ErrTooManySamples) || !strings.Contains(err.Error(), "memory") {
		t.Errorf("got %v", err)
	}
}
