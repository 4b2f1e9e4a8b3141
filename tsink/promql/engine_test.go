package promql

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// expect checks an answer on both paths, with its white space evened out.
func expect(t *testing.T, store tsink.Store, r request, want string) {
	t.Helper()
	got, err := both(t, store, Options{}, r)
	must(t, err)
	if text := strings.Join(strings.Fields(got.Value.String()), " "); text != want {
		t.Errorf("%+v\n got %s\nwant %s", r, text, want)
	}
}

func TestNaNIsAValueAndAStaleMarkerEndsTheSeries(t *testing.T) {
	db := open(t, tsink.Second)
	put(t, db, "m", 1, 1, floats(1, math.NaN(), stale)...)
	for range 2 {
		expect(t, db, request{"m", 1000, 5000, 1000}, `{__name__="m"} => 1 @[1000] NaN @[2000]`)
		expect(t, db, request{expr: "m", start: 3000}, ``)
		expect(t, db, request{expr: "m[1m]", start: 5000}, `{__name__="m"} => 1 @[1000] NaN @[2000]`)
		expect(t, db, request{expr: "count_over_time(m[1m])", start: 5000}, `{} => 2 @[5000]`)
		must(t, db.Compact(ctx))
	}
}

func TestNumbersReadAsFloatsAndTextIsSkipped(t *testing.T) {
	db := open(t, tsink.Second)
	for i, v := range []tsink.Value{tsink.Int(-3), tsink.Uint(1 << 63), tsink.Bool(true), tsink.String("x"), tsink.Bytes([]byte{1})} {
		put(t, db, fmt.Sprintf(`m{i="%d"}`, i), 1, 1, v)
	}
	expect(t, db, request{expr: "sum by (i) (m)", start: 1000},
		`{i="0"} => -3 @[1000] {i="1"} => 9223372036854776000 @[1000] {i="2"} => 1 @[1000]`)
}

func TestLastPointOfAMillisecondIsItsSample(t *testing.T) {
	db := open(t, tsink.Nanosecond)
	put(t, db, "m", -1_000_001, 500_000, floats(1, 2, 3, 4, 5, 6)...)
	expect(t, db, request{expr: "m[1s]", start: 1}, `{__name__="m"} => 1 @[-2] 3 @[-1] 5 @[0] 6 @[1]`)
	expect(t, db, request{"sum_over_time(m[1ms])", -1, 0, 1}, `{} => 3 @[-1] 5 @[0]`)
}

func TestInvalidQueriesAreRefused(t *testing.T) {
	e := New(open(t, tsink.Second), Options{})
	for _, c := range []struct {
		request
		cause error
		text  string
	}{
		{request{expr: "sum("}, ErrParse, "1:5"},
		{request{"m[1m]", 0, 1, 1}, ErrParse, "range vector"},
		{request{"m", 1, 0, 1}, ErrParse, "before the start"},
		{request{"m", 0, 1, -1}, ErrParse, "step"},
		{request{expr: "m", start: 1 << 60}, ErrParse, "outside the years"},
		{request{expr: "sum("}, tsink.ErrInvalid, "1:5"},
		{request{expr: strings.Repeat("(", 1<<20) + "m" + strings.Repeat(")", 1<<20)}, ErrParse, "split it"},
		{request{expr: "é.a # \"\n" + strings.Repeat(" or m", maxTokens) + `{a="b"}`}, ErrParse, "split it"},
		{request{"1", 0, 1 << 40, 1}, ErrTooManySamples, "steps"},
	} {
		if _, err := c.ask(ctx, e); !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("%.50s: got %v, want %q with %q", c.expr, err, c.cause, c.text)
		}
	}
}

func TestSelectorsAreFoundAtAnyDepth(t *testing.T) {
	got, err := Selectors(`rate(a{x!~"1"}[1m]) / scalar(max_over_time(b[1h:]))`)
	must(t, err)
	if len(got) != 2 || len(got[0]) != 2 || got[0][0] != (tsink.Matcher{Name: "x", Op: tsink.NotRegexp, Value: "1"}) || got[1][0].Value != "b" {
		t.Errorf("got %v", got)
	}
	if _, err := Selectors(`a{b=~"` + strings.Repeat(`\"x-1|`, maxTokens) + `"}`); err != nil {
		t.Errorf("a long regular expression: %v", err)
	}
	if _, err := Selectors("rate(a)"); !errors.Is(err, ErrParse) {
		t.Errorf("got %v, want ErrParse", err)
	}
}

// hooked runs a function before each selection, and fails with its error.
type hooked struct {
	tsink.Store
	before func(context.Context) error
}

func (h hooked) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	if err := h.before(ctx); err != nil {
		return err
	}
	return h.Store.SelectParallel(context.WithoutCancel(ctx), q, visit)
}

func TestInterruptionsAndStoreErrorsKeepTheirCause(t *testing.T) {
	db := open(t, tsink.Second)
	put(t, db, "m", 0, 1, floats(1, 2, 3)...)
	for _, slow := range []bool{false, true} {
		for _, q := range []request{{"sum(rate(m[1m]))", 0, 5000, 1000}, {expr: "sum(m)"}} {
			check := func(ctx context.Context, timeout time.Duration, cause error, before func(context.Context) error) {
				t.Helper()
				e := New(nil, Options{NoFastPath: slow, Timeout: timeout}).With(hooked{db, before})
				if _, err := q.ask(ctx, e); !errors.Is(err, cause) {
					t.Errorf("%s, NoFastPath %t: got %v, want %v", q.expr, slow, err, cause)
				}
			}
			cancelled, cancel := context.WithCancel(ctx)
			check(cancelled, 0, context.Canceled, func(context.Context) error { cancel(); return nil })
			check(ctx, time.Millisecond, ErrTimeout, func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
			check(ctx, 0, tsink.ErrQuarantined, func(context.Context) error { return tsink.ErrQuarantined })
		}
	}
}

func TestAnnotationsAreSortedAndBounded(t *testing.T) {
	db := open(t, tsink.Second)
	for i := range 12 {
		put(t, db, fmt.Sprintf(`gauge%02d{i="%[1]d"}`, i), 0, 1, floats(1, 2)...)
	}
	got, err := both(t, db, Options{}, request{expr: `rate({i!=""}[1m])`, start: 1000})
	must(t, err)
	if len(got.Infos) != 11 || !strings.Contains(got.Infos[0], `"gauge00" (1:6)`) || got.Infos[10] != "2 more info annotations omitted" {
		t.Errorf("got %q", got.Infos)
	}
}

func TestHeavyPackagesStayOut(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	must(t, err)
	for _, name := range []string{"storage/remote", "rules", "web/api/v1"} {
		if strings.Contains(string(out), "github.com/prometheus/prometheus/"+name+"\n") {
			t.Errorf("the package depends on Prometheus' %s", name)
		}
	}
}
