package cluster

import (
	"errors"
	"iter"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

// inexact returns the marks of the series that have one.
func inexact(t *testing.T, series iter.Seq2[*tsink.Series, error]) map[string]tsink.Range {
	marks := map[string]tsink.Range{}
	for s, err := range series {
		if check(t, err); s.Inexact != nil {
			marks[s.String()] = *s.Inexact
		}
	}
	return marks
}

func TestExpiredHistoryIsAnsweredOrMarkedAsByOneEngine(t *testing.T) {
	t.Parallel()
	const day = 24 * 3600
	ctx, today := t.Context(), time.Now().Unix()/day*day
	f := newFleet(t, 2, Config{Replicas: 1, Shards: 8, Precision: tsink.Second, NATSURL: vouched(t).NATSURL, NATSSynced: true, Founders: 2})
	fs := vfs.NewMem()
	open := func(opts ...tsink.Option) *tsink.DB {
		db, err := tsink.Open("reference", append(opts, tsink.WithFS(fs), tsink.WithPrecision(tsink.Second), tsink.WithInexactDeletes())...)
		check(t, err)
		t.Cleanup(func() { db.Close() })
		return db
	}
	db, n := open(), f.nodes["a"]
	// One name ends in the other, and so do the suffixes of their series.
	for _, p := range []tsink.Rollup{{Name: "h", Selector: "cpu", Resolution: time.Hour}, {Name: "two:h", Selector: "cpu", Resolution: 2 * time.Hour}} {
		p.Funcs = []tsink.Func{tsink.Sum, tsink.Count, tsink.Max}
		check(t, errors.Join(n.AddRollup(ctx, p), db.AddRollup(ctx, p)))
	}
	eventually(t, "every replica has the rollups", func() bool {
		return !slices.ContainsFunc(slices.Concat(n.held(), f.nodes["b"].held()), func(r *replica) bool {
			engine, _ := r.engineState()
			return len(engine.DB.Rollups()) < 2
		})
	})
	// Hosts 0 to 8 have old points. Of these, zone 1 has no new ones; 9 to 11 have only new ones.
	old, recent := grid("cpu", 9, 0, 12), grid("cpu", 12, 0, 12)
	recent = slices.DeleteFunc(recent, func(r tsink.Row) bool { return r.Labels[0].Value == "1" })
	for i := range old {
		old[i].Timestamp = today - 10*day + old[i].Timestamp*1200
	}
	for i := range recent {
		recent[i].Timestamp = today - day + recent[i].Timestamp*1200
	}
	insert(t, append(old, recent...), n, db)
	check(t, errors.Join(n.Compact(ctx), db.Compact(ctx), db.Close()))
	retention := tsink.WithRetention(5 * day * time.Second)
	for _, name := range []string{"a", "b"} {
		f.stop(name)
		config := f.configs[name]
		config.Engine = []tsink.Option{retention}
		f.open(config)
	}
	f.waitHealthy()
	db, n = open(retention), f.nodes["a"]
	q := tsink.Query{Metric: "cpu", Sorted: true}

	compare := func(a tsink.Aggregation, wantMarks int) {
		t.Helper()
		same(t, a, render(t, n.Aggregate(ctx, q, a)), render(t, db.Aggregate(ctx, q, a)))
		got, want := inexact(t, n.Aggregate(ctx, q, a)), inexact(t, db.Aggregate(ctx, q, a))
		if !maps.Equal(got, want) || len(got) != wantMarks {
			t.Errorf("%+v: marked %v, want %d: %v", a, got, wantMarks, want)
		}
	}
	zone := []string{"zone"}
	compare(tsink.Aggregation{Func: tsink.Sum, Step: 3600}, 0)
	compare(tsink.Aggregation{Func: tsink.Sum, Step: 3600, By: zone}, 0)
	compare(tsink.Aggregation{Func: tsink.Sum, Step: 5400}, 9)
	compare(tsink.Aggregation{Func: tsink.Sum, Step: 5400, By: zone}, 3)
	compare(tsink.Aggregation{Func: tsink.Count, Step: 5400, Across: true}, 1)
	compare(tsink.Aggregation{Func: tsink.Increase, Step: 3600, By: zone}, 3)
	compare(tsink.Aggregation{Func: tsink.Increase, Across: true}, 1)
	compare(tsink.Aggregation{Func: tsink.Median, By: zone}, 3)

	t.Run("what is reduced from raw points is marked where those are gone", func(t *testing.T) {
		custom := func([]int64, []float64) float64 { return 1 }
		for _, a := range []tsink.Aggregation{{Func: tsink.Median, Step: 1800, By: zone}, {Custom: custom, Step: 1800}} {
			same(t, a, render(t, n.Aggregate(ctx, q, a)), render(t, db.Aggregate(ctx, q, a)))
			got, want := inexact(t, n.Aggregate(ctx, q, a)), inexact(t, db.Aggregate(ctx, q, a))
			holdsOld := func(got, _ tsink.Range) bool {
				return got.Contains(old[0].Timestamp) && got.Contains(today-10*day+7*1800) && !got.Contains(today-day)
			}
			if len(got) == 0 || !maps.EqualFunc(got, want, holdsOld) {
				t.Errorf("%+v: marked %v, want %v", a, got, want)
			}
			if got := inexact(t, n.Aggregate(ctx, tsink.Query{Metric: "cpu", Range: tsink.Since(today - day)}, a)); len(got) > 0 {
				t.Errorf("%+v: within retention, marked %v", a, got)
			}
		}
	})
	t.Run("SelectRollups gives the buckets", func(t *testing.T) {
		want := render(t, db.SelectRollups(ctx, q))
		if same(t, "buckets", render(t, n.SelectRollups(ctx, q)), want); len(want) != 9*6 {
			t.Errorf("%d series", len(want))
		}
	})
	t.Run("a delete that splits a bucket goes ahead and is marked", func(t *testing.T) {
		check(t, errors.Join(n.Compact(ctx), db.Compact(ctx))) // or the points in their grace would give the answer
		host := []tsink.Matcher{{Name: "host", Op: tsink.Equal, Value: "h3"}}
		remove(t, tsink.Query{Metric: "cpu", Matchers: host, Range: tsink.Before(old[0].Timestamp + 1)}, n, db)
		compare(tsink.Aggregation{Func: tsink.Sum, Step: 7200, By: zone}, 1)
	})
	t.Run("Stats gives the retention once, not a sum", func(t *testing.T) {
		if got, want := n.Stats().Retention, db.Stats().Retention; got.Period != want.Period || got.Grace != want.Grace || len(n.Stats().RetentionRules) > 0 {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
