// Package demo shows tsink at work on measurements of its own process.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/plot"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

const interval = 5 * time.Millisecond

// Run records for duration into a temporary store, and shows what it holds.
func Run(ctx context.Context, w io.Writer, duration time.Duration) (err error) {
	dir, err := os.MkdirTemp("", "tsink-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	fmt.Fprintf(w, "Recording this process and machine every %v for %v, each batch synced to disk...\n", interval, duration)
	var written recording
	if err := use(dir, func(db *tsink.DB) error { return written.record(ctx, db, duration) }, tsink.WithPrecision(tsink.Millisecond)); err != nil {
		return err
	}
	fmt.Fprintf(w, "Stored %s in %s series, and closed the store.\n", units.Plural(written.points, "point"), units.Count(len(written.series)))

	began := time.Now()
	err = use(dir, func(db *tsink.DB) error {
		opened := time.Since(began)
		if err := written.check(ctx, db); err != nil {
			return err
		}
		fmt.Fprintf(w, "Reopened it in %v and read everything back, bit for bit.\n", opened.Round(10*time.Microsecond))
		return showQueries(ctx, w, db)
	}, tsink.ReadOnly())
	if err != nil {
		return err
	}
	size, err := vfs.DiskUsage(vfs.OS(), dir)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "\nThe whole folder takes %s: %.2f bytes a point, against 16 uncompressed.\nTry a file of your own:  tsink import -d data FILE\n",
		units.Size(size), float64(size)/float64(written.points))
	return err
}

func use(dir string, fn func(*tsink.DB) error, options ...tsink.Option) error {
	db, err := tsink.Open(dir, options...)
	if err != nil {
		return err
	}
	return errors.Join(fn(db), db.Close())
}

// recording is a digest of what was written, by series. Keeping the points
// themselves would make the heap that is measured grow without end.
type recording struct {
	series map[string]uint64
	points int64
}

func (r *recording) record(ctx context.Context, db *tsink.DB, duration time.Duration) error {
	r.series = map[string]uint64{}
	meter, ticker := newMeter(), time.NewTicker(interval)
	defer ticker.Stop()
	began := time.Now()
	for last := int64(0); last == 0 || time.Since(began) < duration; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		last = max(time.Now().UnixMilli(), last+1)
		rows := meter.read(last)
		if err := db.Insert(ctx, rows); err != nil {
			return err
		}
		for _, row := range rows {
			r.add(tsink.Identity{Metric: row.Metric, Labels: row.Labels}, row.Timestamp, row.Value)
		}
	}
	return nil
}

func (r *recording) add(id tsink.Identity, t int64, v tsink.Value) {
	const prime = 1099511628211
	bits := v.Uint()
	if v.Kind() == tsink.KindFloat {
		bits = math.Float64bits(v.Float())
	}
	name := id.Metric
	if len(id.Labels) > 0 {
		name = id.String()
	}
	r.series[name] = (r.series[name]*prime^uint64(t))*prime ^ bits
	r.points++
}

func (r *recording) check(ctx context.Context, db *tsink.DB) error {
	read := recording{series: map[string]uint64{}}
	for s, err := range db.Select(ctx, tsink.Query{}) {
		if err != nil {
			return err
		}
		for i, t := range s.Timestamps {
			read.add(s.Identity, t, s.Value(i))
		}
	}
	if read.points != r.points || !maps.Equal(read.series, r.series) {
		return fmt.Errorf("the store returned %d points that differ from the %d written", read.points, r.points)
	}
	return nil
}

func showQueries(ctx context.Context, w io.Writer, db *tsink.DB) error {
	type writer interface {
		Write(*tsink.Series) error
		Flush() error
	}
	for _, step := range []struct {
		selector, flags string
		query           tsink.Query
		out             writer
	}{
		{`{__name__=~"go_gc_cycles_total.*|machine_ctxt"}`, "--desc --limit 3", tsink.Query{Descending: true, Limit: 3}, render.NewTable(w, db.Precision())},
		{`{__name__=~"go_memory_classes_heap_objects_bytes|process_resident_pages"}`, "--plot", tsink.Query{}, plot.New(w, db.Precision())},
	} {
		fmt.Fprintf(w, "\n$ tsink query -d DIR '%s' %s\n", step.selector, step.flags)
		matchers, err := tsink.ParseSelector(step.selector)
		if err != nil {
			return err
		}
		step.query.Matchers, step.query.Sorted = matchers, true
		for s, err := range db.Select(ctx, step.query) {
			if err == nil {
				err = step.out.Write(s)
			}
			if err != nil {
				return err
			}
		}
		if err := step.out.Flush(); err != nil {
			return err
		}
	}
	return nil
}
