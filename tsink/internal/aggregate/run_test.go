package aggregate_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

func run(t *testing.T, s *partstest.Store, spec aggregate.Spec) (got string) {
	t.Helper()
	partstest.Must(t, s.Scanner.Read(t.Context(), scan.Request{Series: s.Index.All, Last: math.MaxInt64}, func(snapshot *scan.Snapshot) error {
		return aggregate.Run(t.Context(), snapshot, spec, func(p *aggregate.Piece) error {
			if got += fmt.Sprint(p.Metric, p.Times); p.Values.Kind == codec.Int {
				got += fmt.Sprint(p.Values.Bits)
			}
			if p.Inexact.Marked {
				got += fmt.Sprintf("~%d..%d", p.Inexact.First, p.Inexact.Last)
			}
			return nil
		})
	}))
	return got
}

func TestMarksReachEverySeriesAndGroupThatTheyBearOn(t *testing.T) {
	s := partstest.Open(t, config.Config{})
	s.Write("a", 0, 40, 1)
	s.Flush()
	s.Write("b", 5, 15, 1)
	// Of a, [12, 19] is not known, and of b nothing.
	gaps := func() aggregate.Source {
		return func(f *aggregate.Folder, c *scan.Cursor) error {
			if id, _ := c.Identity(); id.Metric == "b" {
				f.Mark(5, 6)
				return nil
			}
			err := f.AddRaw(c, 0, 11)
			f.Mark(12, 19)
			return errors.Join(err, f.AddRaw(c, 20, 39))
		}
	}
	tens, sum, increase := aggregate.Fixed(10, 0), aggregate.Reducer{Func: aggregate.Sum}, aggregate.Reducer{Func: aggregate.Increase}
	for want, spec := range map[string]aggregate.Spec{
		"a[0 10 20 30][10 10 10 10]b[0 10][5 5]":    {Reducer: sum, Grid: tens},
		"[0][50]":                                   {Reducer: sum, Across: true},
		"a[0 10 20 30][10 2 10 10]~10..19b[0]~0..9": {Reducer: sum, Grid: tens, Buckets: gaps},
		"[0 10 20 30][10 2 10 10]~0..19":            {Reducer: sum, Grid: tens, Buckets: gaps, Across: true},
		"a[0 10 20 30][0 0 0 0]~10..29b[0]~0..9":    {Reducer: increase, Grid: tens, Buckets: gaps}, // the step into 20 is lost too
	} {
		if got := run(t, s, spec); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
