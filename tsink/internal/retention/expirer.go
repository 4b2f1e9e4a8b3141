package retention

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/memtable"
)

// Rollup is a tree of buckets that is made from the raw points.
type Rollup interface {
	Policy() manifest.RollupPolicy
	Tree() *compaction.Tree
	Hold() Hold
	// Columns returns the series of its tree that belong to some raw ones.
	Columns(raw *roaring64.Bitmap) *roaring64.Bitmap
	// Checkpoint stores what the buckets that the cutoffs split have counted up to them.
	Checkpoint(ctx context.Context, cutoffs []compaction.Cutoff) error
}

// capsDelay is how long after Open the caps by label may still be to come. Until then their grace
// periods go on.
const capsDelay = 10 * time.Minute

// Expirer carries plans out. Its caller runs one round at a time, and no merge beside it.
type Expirer struct {
	Config   *config.Config
	Manifest *manifest.Manifest
	Index    *index.Index
	Table    *memtable.Table
	Policy   *Policy
	// BetweenFlushes runs work while no flush can add a segment.
	BetweenFlushes func(ctx context.Context, work func() error) error

	// What has left the store whole, and how often anything has expired.
	Segments, Points, Cuts atomic.Int64

	opened  time.Time
	waiting atomic.Pointer[Decision]
	began   map[string]time.Time // the grace periods that began since Open
	applied map[cutKey]int64     // the cuts made since Open
}

type cutKey struct {
	rollup uint64
	key    string
}

// Open forgets what was accepted under other settings, since points may be written now that
// those would not have kept. It comes before any write, and the next commit stores it.
func (e *Expirer) Open() {
	v := e.Manifest.Current()
	defer v.Release()
	e.opened = e.Config.Clock()
	e.applied, e.began = make(map[cutKey]int64), make(map[string]time.Time)
	rules := e.Policy.Rules().of(0, 0)
	e.Manifest.Amend(func(s *manifest.State) {
		x := &s.Expiry
		outdated := func(key string, _ int64) bool {
			return strings.HasPrefix(key, "0"+baseKey) && !slices.ContainsFunc(rules, func(r Rule) bool { return r.Key == key }) ||
				key == limitKey && e.Config.DiskLimit == 0
		}
		x.Accepted, x.Waiting = maps.Clone(x.Accepted), maps.Clone(x.Waiting)
		maps.DeleteFunc(x.Accepted, outdated)
		maps.DeleteFunc(x.Waiting, outdated)
		if x.Fitted != e.Config.DiskLimit {
			x.Fitted = 0
		}
		if !x.Tracked && len(s.Rollups) > 0 { // by an older release, or the list was lost
			span := (&treeUsage{version: v}).Span()
			x.Tracked, x.Untracked = true, new(max(span.Last, e.Config.Unit.Clamp(e.Config.Clock())))
		}
	})
}

// Replayed notes that an empty store fits its disk limit. Only the replay shows whether it is empty.
func (e *Expirer) Replayed() {
	v := e.Manifest.Current()
	defer v.Release()
	e.Manifest.Amend(func(s *manifest.State) {
		if limit := e.Config.DiskLimit; limit >= leastLimit && len(v.Segments)+len(s.Rollups) == 0 && e.Table.Usage().Points == 0 {
			s.Expiry.Fitted = limit
		}
	})
}

// Round says how to plan.
type Round struct {
	Rollups []Rollup
	// CatchUp, if set, flushes and has the rollups read all that was written.
	CatchUp func()
	// As in Input.
	Immediate, Exact, Reclaimable bool
}

// Run plans and carries the plan out. Space returns as compaction rewrites what was cut.
func (e *Expirer) Run(ctx context.Context, r Round) (Decision, error) {
	d, cuts, err := e.plan(r)
	if err == nil && len(cuts[0]) > 0 && len(r.Rollups) > 0 && r.CatchUp != nil {
		r.CatchUp()
		d, cuts, err = e.plan(r)
	}
	if err != nil {
		return d, err
	}
	e.announce(d)
	e.Manifest.Amend(func(s *manifest.State) {
		s.Expiry.Accepted, s.Expiry.Waiting, s.Expiry.Fitted = orNil(d.State.Accepted), orNil(d.State.Waiting), d.State.Fitted
	})
	err = e.cutRaw(ctx, r.Rollups, cuts[0])
	for i, derived := range r.Rollups {
		if list := cuts[i+1]; len(list) > 0 {
			err = errors.Join(err, e.cut(derived.Policy().ID, derived.Tree(), list, true))
		}
	}
	if err == nil {
		err = e.Manifest.Save()
	}
	if err != nil {
		return d, fmt.Errorf("expire: %w", err)
	}
	return d, nil
}

func orNil(m map[string]int64) map[string]int64 {
	if len(m) == 0 {
		return nil
	}
	return m
}

// boundCut is a cut with its series, and the first time that it can take.
type boundCut struct {
	Cut
	series *roaring64.Bitmap
	first  int64
}

// plan returns a decision and, by tree, those of its cuts that are yet to be made.
func (e *Expirer) plan(r Round) (Decision, [][]boundCut, error) {
	c, rules := e.Config, e.Policy.Rules()
	var view memtable.View
	raw := &treeUsage{buffers: &view}
	if err := e.Table.Acquire(&view, func() { raw.version = e.Manifest.Current() }); err != nil {
		return Decision{}, nil, err
	}
	defer view.Release()
	defer raw.version.Release()

	scopes := scopeSeries{index: e.Index}
	raw.series = scopes.find
	in := Input{
		Now: c.Clock(), Unit: c.Unit, State: e.Manifest.State().Expiry, Grace: c.ExpiryGrace, Began: e.began,
		Immediate: r.Immediate, Exact: r.Exact, Reclaimable: r.Reclaimable,
		Trees: []Tree{{Rules: rules.of(0, 0), Usage: raw}},
	}
	if in.DiskLimit = c.DiskLimit; in.DiskLimit > 0 {
		in.Overhead = e.Index.DiskBytes() + 2*c.LogShare()
	}
	usages, ids := []*treeUsage{raw}, []uint64{0}
	for _, derived := range r.Rollups {
		p, hold := derived.Policy(), derived.Hold()
		u := &treeUsage{version: derived.Tree().Acquire(), series: func(s manifest.Scope) *roaring64.Bitmap {
			if series := scopes.find(s); series != nil {
				return derived.Columns(series)
			}
			return nil
		}}
		defer u.version.Release()
		usages, ids = append(usages, u), append(ids, p.ID)
		in.Trees, in.Holds = append(in.Trees, Tree{Rules: rules.of(p.ID, p.Retention), Step: hold.Step, Usage: u}), append(in.Holds, hold)
	}
	d := Plan(in)
	if rules.label == "" && in.Now.Sub(e.opened).Abs() < capsDelay {
		carryCaps(d.State.Accepted, in.State.Accepted)
		carryCaps(d.State.Waiting, in.State.Waiting)
	}

	cuts := make([][]boundCut, len(in.Trees))
	for _, cut := range d.Cuts {
		if last, ok := e.applied[cutKey{ids[cut.Tree], cut.Key}]; ok && last == cut.Last && !r.Exact && cut.Key != limitKey {
			continue
		}
		u := usages[cut.Tree]
		series := u.series(cut.Scope)
		if series == nil && cut.Tree == 0 {
			series = e.Index.Stored()
		} else if series == nil {
			series = r.Rollups[cut.Tree-1].Columns(e.Index.Stored())
		}
		if !series.IsEmpty() {
			cuts[cut.Tree] = append(cuts[cut.Tree], boundCut{Cut: cut, series: series, first: u.Span().First})
		}
	}
	return d, cuts, scopes.err
}

func carryCaps(to, from map[string]int64) {
	for key, value := range from {
		if strings.Contains(key, capKey) {
			to[key] = value
		}
	}
}

// announce warns of a grace period that begins, and of one that ends other than by a correction.
func (e *Expirer) announce(d Decision) {
	before, old := e.waiting.Swap(&d), e.Manifest.State().Expiry.Waiting
	begun := false
	for key, since := range d.State.Waiting {
		if was, ok := old[key]; !ok || was != since {
			begun, e.began[key] = true, e.Config.Clock()
		}
	}
	if before != nil && before.Waiting > 0 && d.Waiting == 0 && d.Graced && len(d.Cuts) > 0 {
		e.Config.Logger.Warn("the points that were in their grace period are expiring for good", "points", before.Waiting)
	}
	if !d.Until.IsZero() && (begun || before == nil || before.Until.IsZero()) {
		e.Config.Logger.Warn("over a quarter of the store is due to expire; check the retention, the disk limit and the clock: until the grace period ends, correcting them brings all back",
			"points", d.Waiting, "until", d.Until.UTC(), "retention", e.Config.Retention, "disk_limit", e.Config.DiskLimit, "now", e.Config.Clock().UTC())
	}
}

// Waiting returns the points that are in a grace period, and its end.
func (e *Expirer) Waiting() (points int64, until time.Time) {
	if d := e.waiting.Load(); d != nil {
		return d.Waiting, d.Until
	}
	return 0, until
}

// cutRaw asks the holds once more at the last moment, since a flush may have come in between.
func (e *Expirer) cutRaw(ctx context.Context, rollups []Rollup, cuts []boundCut) error {
	if len(cuts) == 0 {
		return nil
	} else if len(rollups) == 0 {
		return e.cut(0, e.Manifest.Tree(), cuts, false)
	}
	for _, r := range rollups {
		if err := r.Checkpoint(ctx, cutoffsOf(cuts)); err != nil {
			return err
		}
	}
	return e.BetweenFlushes(ctx, func() error {
		v := e.Manifest.Current()
		for _, r := range rollups {
			held := (&treeUsage{version: v}).OldestAfter(r.Hold().Seq)
			cuts = slices.DeleteFunc(cuts, func(c boundCut) bool { return c.Last >= held })
		}
		v.Release()
		return e.cut(0, e.Manifest.Tree(), cuts, true)
	})
}

// cutoffsOf joins the cuts that end at one time, as many tenants' do.
func cutoffsOf(cuts []boundCut) (cutoffs []compaction.Cutoff) {
	for _, c := range cuts {
		if i := slices.IndexFunc(cutoffs, func(o compaction.Cutoff) bool { return o.Last == c.Last }); i >= 0 {
			cutoffs[i].Series.Or(c.series)
		} else {
			cutoffs = append(cutoffs, compaction.Cutoff{Series: c.series.Clone(), Last: c.Last})
		}
	}
	return cutoffs
}

// cut expires points of one tree for good. A horizon is stored before the points go; only raw
// points go without that on a full disk, where nothing else would make room.
func (e *Expirer) cut(rollup uint64, tree *compaction.Tree, cuts []boundCut, track bool) error {
	if track {
		e.Manifest.Amend(func(s *manifest.State) {
			for _, c := range cuts {
				s.Expiry.Horizons = withHorizon(s.Expiry.Horizons, manifest.Horizon{Rollup: rollup, Scope: c.Scope, First: c.first, Last: c.Last})
			}
		})
		if err := e.Manifest.Save(); err != nil && (rollup != 0 || !vfs.IsFull(err)) {
			return err
		}
	}
	dropped, err := tree.Expire(cutoffsOf(cuts))
	if err != nil {
		return err
	}
	for _, c := range cuts {
		e.applied[cutKey{rollup, c.Key}] = c.Last
		if c.Key == limitKey {
			e.Config.Logger.Warn("disk limit reached: expiring the oldest data", "up_to", e.Config.Unit.Time(c.Last), "buckets", rollup != 0)
		}
	}
	for i := 0; rollup == 0 && i < len(dropped); i++ {
		e.Segments.Add(1)
		e.Points.Add(dropped[i].Points)
	}
	e.Cuts.Add(1)
	return nil
}
