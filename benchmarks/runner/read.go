package runner

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

// read times the opening of a store, checks all of it, and times the job's Reads.
func read(r *Run) (err error) {
	var store Store
	first := r.Set.Narrow(1)[0]
	err = r.Profile("open", func() (err error) {
		start := time.Now()
		if store, err = r.open(); err != nil {
			return err
		}
		r.Metrics["open"] = time.Since(start).Seconds()
		err = store.Read(first, false, new(tally).add)
		r.Metrics["first_answer"] = time.Since(start).Seconds()
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	verdict, all, err := r.check(store, workload.Everything())
	if err == nil {
		err = r.judge(r.Workload.Name, verdict)
	}
	for _, name := range r.Reads {
		if err != nil {
			break
		}
		switch name {
		case "scan":
			err = r.scanOnOneCore(store, all)
		case "parallel":
			if p, ok := store.(ParallelScanner); ok {
				err = r.scan(name, p.ScanParallel, all)
			}
		case "narrow":
			err = r.ask(name, store, r.Set.Narrow(2000))
		case "regexp":
			err = r.ask(name, store, r.Set.Regexps(40))
		default:
			err = fmt.Errorf("no read called %q", name)
		}
	}
	return err
}

// tally is the consumer of timed reads. It touches every point as cheaply as can be,
// and shows that a timed read returned what a checked one did.
type tally struct{ points, checksum atomic.Uint64 }

func (t *tally) add(_ uint64, times []int64, values []float64) {
	var a, b uint64
	for i, v := range values[:len(times)] {
		a += uint64(times[i])
		b += math.Float64bits(v)
	}
	t.points.Add(uint64(len(times)))
	t.checksum.Add(a + 3*b)
}

func (t *tally) match(name string, checked *tally) error {
	if t.points.Load() != checked.points.Load() || t.checksum.Load() != checked.checksum.Load() {
		return fmt.Errorf("%s: %d points with checksum %x when timed, %d with %x when checked",
			name, t.points.Load(), t.checksum.Load(), checked.points.Load(), checked.checksum.Load())
	}
	return nil
}

func (r *Run) check(store Store, queries ...workload.Query) (v workload.Verdict, t *tally, err error) {
	t = &tally{}
	for _, q := range queries {
		c := r.Set.NewChecker(q)
		err := store.Read(q, true, func(key uint64, times []int64, values []float64) {
			c.Add(key, times, values)
			t.add(key, times, values)
		})
		if err != nil {
			return v, nil, err
		}
		v.Add(c.Verdict())
	}
	return v, t, nil
}

// scanOnOneCore keeps an engine from gaining by goroutines of its own.
func (r *Run) scanOnOneCore(store Store, checked *tally) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	return r.scan("scan", func(visit Visit) error { return store.Read(workload.Everything(), false, visit) }, checked)
}

func (r *Run) scan(name string, scan func(Visit) error, checked *tally) error {
	points, scans, before := float64(checked.points.Load()), 0.0, readUsage()
	seconds, err := r.Time(name, func() error {
		var t tally
		scans++
		return errors.Join(scan(t.add), t.match(name, checked))
	})
	if err != nil || points == 0 {
		return err
	}
	r.Metrics[name] = points / seconds
	r.Metrics[name+"_allocations"] = (readUsage().allocations - before.allocations) / scans / points
	return nil
}

// ask reports the mean seconds of a query. The first half of the queries warm the
// caches; the others are timed the first time they are asked, and checked afterwards.
func (r *Run) ask(name string, store Store, queries []workload.Query) error {
	run := func(queries []workload.Query, t *tally) error {
		for _, q := range queries {
			if err := store.Read(q, false, t.add); err != nil {
				return err
			}
		}
		return nil
	}
	warm, timed := queries[:len(queries)/2], queries[len(queries)/2:]
	if err := run(warm, &tally{}); err != nil {
		return err
	}
	var t tally
	err := r.Profile(name, func() error {
		start := time.Now()
		err := run(timed, &t)
		r.Metrics[name] = time.Since(start).Seconds() / float64(len(timed))
		return err
	})
	if err != nil {
		return err
	}
	verdict, checked, err := r.check(store, timed...)
	if err == nil && (verdict.Wrong || r.Engine.Exact) { // altered values have been noted
		err = r.judge(name+" queries", verdict)
	}
	if err != nil {
		return err
	}
	return t.match(name, checked)
}
