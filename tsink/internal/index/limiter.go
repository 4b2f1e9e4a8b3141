package index

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/config"
)

// activeWindow is how long a series counts as active at least; it may for twice that.
const activeWindow = 15 * time.Minute

// Limiter holds the number of series, and of active ones, to their limits. It is asked about a
// series once a round, so that it costs steady writes nothing. A store without limits has none.
type Limiter struct {
	cfg       *config.Config
	windowEnd atomic.Int64 // Unix seconds

	mu sync.Mutex
	// empty are in the index, but have no points. They do not count until they are written again.
	empty *roaring64.Bitmap
	// active were written in this window or the one before; current in this one.
	active, current *roaring64.Bitmap
	// written are those since a recount began, while it runs.
	written *roaring64.Bitmap
}

func newLimiter(cfg *config.Config) *Limiter {
	if cfg.SeriesLimit == 0 && cfg.ActiveSeriesLimit == 0 {
		return nil
	}
	return &Limiter{cfg: cfg, empty: roaring64.New(), active: roaring64.New(), current: roaring64.New()}
}

// AdmitNew implements registry.Admitter.
func (l *Limiter) AdmitNew(id uint64, indexed int) error { return l.admit(id, indexed, true) }

// Admit counts a series that is about to be written, or refuses it. indexed is the length of the index.
func (l *Limiter) Admit(id uint64, indexed int) error { return l.admit(id, indexed, false) }

func (l *Limiter) admit(id uint64, indexed int, isNew bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if limit := l.cfg.SeriesLimit; limit > 0 && (isNew || l.empty.Contains(id)) {
		if n := indexed - int(l.empty.GetCardinality()); n >= limit {
			return fmt.Errorf("%w: it would be series %d of at most %d", registry.ErrSeriesLimit, n+1, limit)
		}
	}
	if limit := l.cfg.ActiveSeriesLimit; limit > 0 {
		if !l.active.Contains(id) && l.active.GetCardinality() >= uint64(limit) {
			return fmt.Errorf("%w: %d others were written in the last half hour, which is the limit on active series", registry.ErrSeriesLimit, limit)
		}
		l.active.Add(id)
		l.current.Add(id)
	}
	l.empty.Remove(id)
	if l.written != nil {
		l.written.Add(id)
	}
	return nil
}

// WindowEnded reports whether it is time for NextWindow.
func (l *Limiter) WindowEnded(now time.Time) bool {
	left := l.windowEnd.Load() - now.Unix()
	return l.cfg.ActiveSeriesLimit > 0 && (left <= 0 || left > 2*int64(activeWindow/time.Second)) // or the clock went back
}

// NextWindow forgets the series that have been idle for a window. The caller starts a round with it.
func (l *Limiter) NextWindow(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	start := now.Truncate(activeWindow)
	if start.Unix() != l.windowEnd.Load() {
		l.current.Clear()
	}
	l.active, l.current = l.current, roaring64.New()
	l.windowEnd.Store(start.Add(activeWindow).Unix())
}

// BeginRecount has the limiter note the series that are written from now on. The caller starts
// a round with it.
func (l *Limiter) BeginRecount() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.written = roaring64.New()
}

// EndRecount takes over the series that had no points at some instant since BeginRecount, or nil
// if they could not be found.
func (l *Limiter) EndRecount(empty *roaring64.Bitmap) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if empty != nil {
		empty.AndNot(l.written)
		l.empty = empty
		l.active.AndNot(empty)
		l.current.AndNot(empty)
	}
	l.written = nil
}

// keepOnly stops discounting the series that are no longer among those indexed.
func (l *Limiter) keepOnly(indexed *roaring64.Bitmap) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.empty.And(indexed)
}
