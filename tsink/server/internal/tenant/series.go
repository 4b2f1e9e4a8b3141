package tenant

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// recountEvery finds the series that have expired, or that other nodes have made.
const recountEvery = 5 * time.Minute

// seriesSet knows a limited tenant's series by their hashes.
type seriesSet struct {
	counting sync.RWMutex // writes hold it shared, so that a count misses none of them
	stale    atomic.Bool
	due      atomic.Int64 // Unix seconds

	mu sync.Mutex
	// known has 0 for a stored series, and for a new one the number of its rows under way.
	known map[uint64]int32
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

// admit leaves in b the rows whose series exist or have room, and adds the others to refused.
func (t *seriesSet) admit(b *batch, rows []tsink.Row, limit int, refused []tsink.Refusal) ([]claim, []tsink.Refusal) {
	for _, i := range b.origins {
		b.hashes = append(b.hashes, hashOf(rows[i].Metric, rows[i].Labels))
	}
	var claims []claim
	var full error
	admitted := b.origins[:0]
	t.mu.Lock()
	defer t.mu.Unlock()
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
			t.known[hash], claims = pending+1, append(claims, claim{i, hash})
		}
		admitted = append(admitted, i)
	}
	b.origins = admitted
	return claims, refused
}

// settle gives back the room of new series of which nothing was stored.
func (t *seriesSet) settle(claims []claim, result tsink.Result) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range claims {
		_, refused := slices.BinarySearchFunc(result.Refused, c.row, func(r tsink.Refusal, row int) int { return r.Index - row })
		switch pending := t.known[c.hash]; {
		case !refused && result.Stored > 0:
			t.known[c.hash] = 0
		case pending == 1:
			delete(t.known, c.hash)
		case pending > 1:
			t.known[c.hash]--
		}
	}
}

func (s *Store) recount(ctx context.Context) error {
	t := &s.series
	needed := func() bool { return t.stale.Load() || s.now().Unix() >= t.due.Load() }
	if !needed() {
		return nil
	}
	t.counting.Lock()
	defer t.counting.Unlock()
	if !needed() {
		return nil
	}
	// Until the count is done, nothing says that it is not needed.
	t.due.Store(0)
	t.stale.Store(false)
	known := map[uint64]int32{}
	for id, err := range s.Series(ctx, tsink.Query{}) {
		if err != nil {
			return fmt.Errorf("count the tenant's series: %w", err)
		}
		known[hashOf(id.Metric, id.Labels)] = 0
	}
	t.known = known
	t.due.Store(s.now().Add(recountEvery).Unix())
	return nil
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
