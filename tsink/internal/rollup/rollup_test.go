package rollup_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

type store struct {
	*partstest.Store
	t       *testing.T
	set     *rollup.Set
	expirer *retention.Expirer
}

// open returns a store with a rollup of 100 seconds.
func open(t *testing.T, cfg config.Config) *store {
	s := &store{Store: partstest.Open(t, cfg), t: t}
	var err error
	s.set, err = rollup.Open(s.Config, s.Manifest, &s.Report)
	partstest.Must(t, err)
	s.set.Scanner, s.expirer = s.Scanner, s.Expirer()
	partstest.Must(t, s.set.Add(manifest.RollupPolicy{Name: "r", Selector: "{}", Resolution: 100 * time.Second, Funcs: []string{"sum"}}))
	return s
}

func (s *store) advance() {
	s.Flush()
	partstest.Must(s.t, s.set.List()[0].Advance(s.t.Context(), nil))
}

// expire takes the raw points up to a time, as the disk limit would.
func (s *store) expire(last int64) {
	cuts := []compaction.Cutoff{{Series: s.Index.Stored(), Last: last}}
	partstest.Must(s.t, s.set.List()[0].Checkpoint(s.t.Context(), cuts))
	s.Manifest.Amend(func(state *manifest.State) { state.Expiry.Horizons = []manifest.Horizon{{First: 0, Last: last}} })
	_, err := s.Manifest.Tree().Expire(cuts)
	partstest.Must(s.t, err)
}

// expect checks the sums of m by a step, before and after the rollup has caught up. A ~ is a mark.
func (s *store) expect(step int64, want string) {
	s.t.Helper()
	for _, when := range []string{"at once", "once stored"} {
		got := ""
		partstest.Must(s.t, s.set.Read(s.t.Context(), s.Request("m"), func(v *rollup.View) error {
			spec := aggregate.Spec{Reducer: aggregate.Reducer{Func: aggregate.Sum}, Grid: aggregate.Fixed(step, 0)}
			spec.Buckets = v.Buckets(rollup.Query{Func: aggregate.Sum, Step: step})
			return aggregate.Run(s.t.Context(), v.Snapshot, spec, func(p *aggregate.Piece) error {
				if got = fmt.Sprint(p.Values.Bits); p.Inexact.Marked {
					got += "~"
				}
				return nil
			})
		}))
		if got != want {
			s.t.Errorf("step %d, %s: got %s, want %s", step, when, got, want)
		}
		s.advance()
	}
}

func (s *store) checkDelete(first, last int64) error {
	r := s.Request("m")
	r.First, r.Last = first, last
	return s.set.Read(s.t.Context(), r, func(v *rollup.View) error {
		_, err := v.CheckDelete(s.t.Context())
		return err
	})
}

func TestABucketThatExpirySplitsStaysExact(t *testing.T) {
	s := open(t, config.Config{})
	s.Write("m", 0, 150, 1)
	s.advance()
	s.expire(119)
	s.Write("m", 140, 180, 1) // in part over earlier points
	s.expect(100, "[100 80]")
	s.expire(159)
	s.Write("m", 180, 210, 1)
	partstest.Must(t, s.checkDelete(170, 179))
	s.Delete("m", 170, 179)
	s.expect(100, "[100 90 10]")
	s.expect(1000, "[200]")
	s.expect(150, "[160 40]~")
}

func TestABucketThatIsChangedWhereItsPointsAreGoneIsMarked(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*store)
		want   string
	}{
		"a late point":                 {func(s *store) { s.Write("m", 5, 6, 1) }, "[100 100]~"},
		"one before a checkpoint":      {func(s *store) { s.Write("m", 105, 106, 1) }, "[100 100]~"},
		"a delete of a part":           {func(s *store) { s.Delete("m", 5, 6) }, "[100]~"},
		"a delete of a whole":          {func(s *store) { s.Delete("m", 0, 99) }, "[100]"},
		"a delete of all that is gone": {func(s *store) { s.Delete("m", 0, 149) }, "[50]"},
		"a backfill before them all":   {func(s *store) { s.Write("m", -20, -10, 1); s.advance(); s.Write("m", -10, 0, 1) }, "[20 100 100]"},
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t, config.Config{})
			s.Write("m", 0, 200, 1)
			s.advance()
			s.expire(119)
			c.change(s)
			s.expect(100, c.want)
		})
	}
}

func TestADeleteMayNotSplitWhatIsGone(t *testing.T) {
	s := open(t, config.Config{})
	s.Write("m", 0, 200, 1)
	s.advance()
	s.expire(119)
	for r, splits := range map[[2]int64]bool{{5, 6}: true, {0, 110}: true, {119, 300}: true, {0, 99}: false, {100, 119}: false, {120, 130}: false} {
		if err := s.checkDelete(r[0], r[1]); errors.Is(err, errs.ErrSplitsBucket) != splits {
			t.Errorf("%v: got %v", r, err)
		}
	}
}

func TestARollupHoldsThePointsThatItHasNotRead(t *testing.T) {
	s := open(t, config.Config{Retention: time.Hour})
	now := s.Now.Load()
	s.Write("m", now-200, now-100, 1)
	s.advance()
	s.Write("m", now-100, now, 1)
	s.Flush()
	s.Now.Add(7200)
	for _, want := range []int64{100, 0} {
		_, err := s.expirer.Run(t.Context(), retention.Round{Rollups: []retention.Rollup{s.set.List()[0]}, Immediate: true})
		v, left := s.Manifest.Current(), int64(0)
		for _, segment := range v.Segments {
			left += segment.Points
		}
		if v.Release(); err != nil || left != want {
			t.Errorf("%d points are left, want %d; error %v", left, want, err)
		}
		s.expect(100, "[100 100]")
	}
}

func TestAPassOverManyBucketsMissesNone(t *testing.T) {
	s := open(t, config.Config{})
	s.Write("m", 0, 1e6, 50)
	s.expect(1e6, "[20000]")
}

func TestChangesBehindAnExpiryThatNothingRecordsAreMarked(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*store)
		want   string
	}{
		"a late point":            {func(s *store) { s.Write("m", 5, 6, 1) }, "[400]~"},
		"a bucket's worth":        {func(s *store) { s.Write("m", 0, 100, 1) }, "[400]~"},
		"a delete of a part":      {func(s *store) { s.Delete("m", 0, 9) }, "[300]~"},
		"a point that is on disk": {func(s *store) { s.Write("m", 305, 306, 1) }, "[400]"},
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t, config.Config{})
			s.Write("m", 0, 400, 1)
			s.advance()
			s.expire(299)
			s.Manifest.Amend(func(state *manifest.State) { state.Expiry.Horizons, state.Expiry.Untracked = nil, new(int64(1000)) })
			c.change(s)
			s.expect(450, c.want)
		})
	}
}
