package tenant

import (
	"context"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/tsink"
)

// recountEvery finds the series that have expired, or that other nodes have made.
const recountEvery = 5 * time.Minute

// seriesSet knows a limited tenant's series by their hashes. It may hold deleted ones until the
// next count, which runs beside the writes.
type seriesSet struct {
	counting *semaphore.Weighted // of 1
	counted  atomic.Bool         // false until the first count, and while there is no limit
	due      atomic.Int64        // Unix seconds

	deletes, deletesCounted atomic.Int64

	mu sync.Mutex
	// known has 0 for a stored series, and for a new one the number of its rows under way.
	known map[uint64]int32
	// written has the series stored since the count under way began, or is nil.
	written map[uint64]int32
	counts  int // that have finished
}

// stale reports whether a delete may have made room that no count shows yet.
func (t *seriesSet) stale() bool { return t.deletes.Load() != t.deletesCounted.Load() }

// admission is what admit has done for one write.
type admission struct {
	claims []claim
	counts int
}

// claim is a row of a series that may yet turn out not to be stored.
type claim struct {
	row  int
	hash uint64
}

var seed = maphash.MakeSeed()

// hashOf does not depend on the order of the labels. The seed keeps a client from making collisions.
func hashOf(metric string, labels tsink.Labels) uint64 {
	sum := maphash.String(seed, metric)
	for _, l := range labels {
		if l.Value != "" {
			sum += maphash.Comparable(seed, l)
		}
	}
	return sum
}

// fits reports whether there is room for all the series, as far as is known.
func (t *seriesSet) fits(hashes []uint64, limit int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	added := map[uint64]struct{}{}
	for _, hash := range hashes {
		if _, ok := t.known[hash]; !ok {
			added[hash] = struct{}{}
		}
	}
	return len(added) == 0 || len(t.known)+len(added) <= limit
}

// admit leaves in b the rows whose series exist or have room, and adds the others to refused.
func (t *seriesSet) admit(b *batch, limit int, refused []tsink.Refusal) (admission, []tsink.Refusal) {
	var full error
	admitted, hashes := b.origins[:0], b.hashes[:0]
	t.mu.Lock()
	defer t.mu.Unlock()
	a := admission{counts: t.counts}
	for at, i := range b.origins {
		hash := b.hashes[at]
		pending, ok := t.known[hash]
		if !ok && len(t.known) >= limit {
			if full == nil {
				full = fmt.Errorf("%w: the tenant may have %d", tsink.ErrSeriesLimit, limit)
			}
			refused = append(refused, tsink.Refusal{Index: i, Err: full})
			continue
		}
		if !ok || pending > 0 {
			t.known[hash], a.claims = pending+1, append(a.claims, claim{row: i, hash: hash})
		}
		admitted, hashes = append(admitted, i), append(hashes, hash)
	}
	b.origins, b.hashes = admitted, hashes
	return a, refused
}

// finish gives back the room of new series of which nothing was stored.
func (t *seriesSet) finish(b *batch, a admission, result tsink.Result) {
	stored := func(row int) bool {
		_, refused := slices.BinarySearchFunc(result.Refused, row, func(r tsink.Refusal, row int) int { return r.Index - row })
		return !refused && result.Stored > 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range a.claims {
		switch pending := t.known[c.hash]; {
		case stored(c.row):
			t.known[c.hash] = 0
		case pending == 1:
			delete(t.known, c.hash)
		case pending > 1:
			t.known[c.hash]--
		}
	}
	if t.written == nil && t.counts == a.counts {
		return
	}
	// A count that ran beside this write may have missed it.
	for at, hash := range b.hashes {
		if stored(b.origins[at]) {
			t.known[hash] = 0
			if t.written != nil {
				t.written[hash] = 0
			}
		}
	}
}

// Recount counts a limited tenant's series again, if that is due. Writes go on meanwhile.
func (s *Store) Recount(ctx context.Context) error {
	t := &s.series
	return s.countIf(ctx, func() bool {
		return s.Limits().Series > 0 && t.counted.Load() && (t.stale() || s.now().Unix() >= t.due.Load())
	})
}

// countFor makes a write wait for a count only if its outcome depends on one: there has been
// none, or it needs room that a delete may have made.
func (s *Store) countFor(ctx context.Context, hashes []uint64, limit int) error {
	t := &s.series
	return s.countIf(ctx, func() bool { return !t.counted.Load() || t.stale() && !t.fits(hashes, limit) })
}

func (s *Store) countIf(ctx context.Context, needed func() bool) error {
	t := &s.series
	if !needed() {
		return nil
	}
	if err := t.counting.Acquire(ctx, 1); err != nil {
		return err
	}
	defer t.counting.Release(1)
	if !needed() {
		return nil
	}
	t.mu.Lock()
	t.written = map[uint64]int32{}
	t.mu.Unlock()
	deletes := t.deletes.Load()
	found, err := s.hashes(ctx)

	t.mu.Lock()
	defer t.mu.Unlock()
	written := t.written
	t.written = nil
	if err != nil {
		return fmt.Errorf("count the tenant's series: %w", err)
	}
	maps.Copy(found, written)
	for hash, pending := range t.known {
		if pending == 0 {
			continue
		}
		if _, ok := found[hash]; !ok {
			found[hash] = pending
		}
	}
	t.known = found
	t.counts++
	t.deletesCounted.Store(deletes)
	t.due.Store(s.now().Add(recountEvery).Unix())
	t.counted.Store(true)
	return nil
}

func (s *Store) hashes(ctx context.Context) (map[uint64]int32, error) {
	found := map[uint64]int32{}
	for id, err := range s.Series(ctx, tsink.Query{}) {
		if err != nil {
			return nil, err
		}
		found[hashOf(id.Metric, id.Labels)] = 0
	}
	return found, nil
}

// Count returns how many series the tenant has, by reading them.
func (s *Store) Count(ctx context.Context) (n int, err error) {
	for _, err := range s.all.Series(ctx, s.live(tsink.Query{})) {
		if err != nil {
			return 0, Hide(err)
		}
		n++
	}
	return n, nil
}
