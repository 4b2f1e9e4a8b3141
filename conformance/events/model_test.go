package events

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink/events"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of each test")
	rounds    = flag.Int("rounds", 1, "how many times the usual number of seeds to run")
	update    = flag.Bool("update", false, "write the golden store anew")
)

var ctx = context.Background()

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func forSeeds(t *testing.T, n int, test func(t *testing.T, seed uint64)) {
	t.Parallel()
	for i := range uint64(n * *rounds) {
		t.Run(fmt.Sprint("seed=", *firstSeed+i), func(t *testing.T) { test(t, *firstSeed+i) })
	}
}

// truth is SQL's: false < unknown < true.
type truth int

const (
	no truth = iota
	unknown
	yes
)

// question is a query, and its condition as the model evaluates it.
type question struct {
	events.Query
	holds func(events.Event) truth
}

func fieldOf(e events.Event, name string) any {
	switch name {
	case "timestamp":
		return e.Time
	case "context":
		return e.Context
	}
	return e.Payload[name]
}

func number(x any) *big.Float {
	f := new(big.Float).SetPrec(2200) // no sum of floats needs more
	switch x := x.(type) {
	case int64:
		f.SetInt64(x)
	case float64:
		f.SetFloat64(x)
	case time.Time:
		f.SetInt64(x.UnixNano())
	case bool:
		if x {
			f.SetInt64(1)
		}
	}
	return f
}

// compare orders values, nulls first.
func compare(a, b any) int {
	switch {
	case a == nil && b == nil:
		return 0
	case a == nil:
		return -1
	case b == nil:
		return 1
	}
	switch a := a.(type) {
	case string:
		return strings.Compare(a, b.(string))
	case time.Time:
		return a.Compare(b.(time.Time))
	}
	return number(a).Cmp(number(b))
}

// answer runs a question on a list of events in order of arrival.
func answer(all []events.Event, schema events.Schema, q question) [][]any {
	var found []events.Event
	for _, e := range all {
		if e.Type == q.Type && (q.Context == "" || e.Context == q.Context) && !e.Time.Before(q.Since) &&
			(q.Until.IsZero() || e.Time.Before(q.Until)) && (q.holds == nil || q.holds(e) == yes) {
			found = append(found, e)
		}
	}
	slices.SortStableFunc(found, func(a, b events.Event) int { return a.Time.Compare(b.Time) })
	var rows [][]any
	if len(q.Aggregates) > 0 {
		rows = grouped(found, q.Query)
	} else {
		names := append([]string{"timestamp", "context"}, q.Return...)
		for i := 0; len(q.Return) == 0 && i < len(schema.Fields); i++ {
			names = append(names, schema.Fields[i].Name)
		}
		for _, e := range found {
			rows = append(rows, fieldsOf(e, names))
		}
	}
	if q.Descending {
		slices.Reverse(rows)
	}
	return rows[:min(len(rows), cmp.Or(q.Limit, len(rows)))]
}

func fieldsOf(e events.Event, names []string) (row []any) {
	for _, name := range names {
		row = append(row, fieldOf(e, name))
	}
	return row
}

func bucketOf(t time.Time, b events.Bucket) time.Time {
	if b.Months > 0 {
		return time.Date(t.Year(), (t.Month()-1)/time.Month(b.Months)*time.Month(b.Months)+1, 1, 0, 0, 0, 0, time.UTC)
	}
	return t.Truncate(b.Every) // the zero time is a Monday's midnight
}

func grouped(found []events.Event, q events.Query) (rows [][]any) {
	key := func(e events.Event) (k []any) {
		if q.Per != (events.Bucket{}) {
			k = append(k, bucketOf(e.Time, q.Per))
		}
		return append(k, fieldsOf(e, q.By)...)
	}
	order := func(a, b events.Event) int { return slices.CompareFunc(key(a), key(b), compare) }
	slices.SortStableFunc(found, order)
	if len(found) == 0 && len(q.By) == 0 && q.Per == (events.Bucket{}) {
		return [][]any{folded(nil, nil, q.Aggregates)}
	}
	for len(found) > 0 {
		n := 1
		for n < len(found) && order(found[0], found[n]) == 0 {
			n++
		}
		rows, found = append(rows, folded(key(found[0]), found[:n], q.Aggregates)), found[n:]
	}
	return rows
}

func folded(row []any, group []events.Event, aggregates []events.Aggregate) []any {
	for _, a := range aggregates {
		var values []any
		for _, e := range group {
			if v := fieldOf(e, cmp.Or(a.Field, "context")); v != nil {
				values = append(values, v)
			}
		}
		row = append(row, fold(a.Func, values))
	}
	for i, x := range row {
		if x == 0.0 {
			row[i] = 0.0 // a group or an extreme has one zero
		}
	}
	return row
}

func fold(f events.Func, values []any) any {
	switch {
	case f == events.Count:
		return int64(len(values))
	case len(values) == 0:
		return nil
	case f == events.Min:
		return slices.MinFunc(values, compare)
	case f == events.Max:
		return slices.MaxFunc(values, compare)
	}
	sum := number(nil)
	for _, v := range values {
		sum.Add(sum, number(v))
	}
	if f == events.Avg {
		sum.Quo(sum, number(int64(len(values))))
	} else if _, isFloat := values[0].(float64); !isFloat {
		n, _ := sum.Int64()
		return n
	}
	x, _ := sum.Float64()
	return x
}

func rowsOf(r *events.Result, err error) (rows [][]any, _ error) {
	if err != nil {
		return nil, err
	}
	for row, err := range r.Rows {
		if err != nil {
			return nil, err
		}
		values := make([]any, len(row))
		for i, v := range row {
			values[i] = v.Any()
		}
		rows = append(rows, values)
	}
	return rows, nil
}

// expect fails unless a result has exactly the rows, the sign of a zero included.
func expect(t testing.TB, what any, want [][]any) func(*events.Result, error) {
	same := func(a, b any) bool { return a == b && (a != 0.0 || fmt.Sprint(a) == fmt.Sprint(b)) }
	return func(r *events.Result, err error) {
		t.Helper()
		got, err := rowsOf(r, err)
		if err != nil {
			t.Fatalf("%v: %v", what, err)
		}
		for i := range min(len(got), len(want)) {
			if !slices.EqualFunc(got[i], want[i], same) {
				t.Fatalf("%v: row %d is %v, want %v", what, i, got[i], want[i])
			}
		}
		if len(got) != len(want) {
			t.Fatalf("%v: %d rows, want %d", what, len(got), len(want))
		}
	}
}

func verify(s *events.Store) error {
	_, err := s.Verify(ctx)
	return err
}
