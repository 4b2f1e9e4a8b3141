package tsink

import (
	"slices"
	"time"

	"github.com/tsink/tsink-go/compaction"
)

const (
	// A delete is carried out on disk after this time, even if it frees little.
	purgeAfter = 6 * time.Hour
	// Deletes that are flushed within this time count from the first, which keeps the note short.
	purgeGrain = 10 * time.Minute
	// With more tombstones than this, reads would gain from dropping them sooner.
	maxTombstones = 1024
)

// purgeRule says whether a tombstone is worth the rewrite of a segment, however little it hides.
type purgeRule func(*compaction.Tombstone, *compaction.Segment) bool

func purgeAll(*compaction.Tombstone, *compaction.Segment) bool { return true }

// purgeDue picks the deletes that have waited long enough, and the expiries that have
// passed a whole segment, so that one rewrite removes all that they ever will.
func (db *DB) purgeDue() purgeRule {
	v := db.tree.Acquire()
	defer v.Release()
	due := v.Flushed
	if count := len(v.Tombstones.All()); count > 0 && count <= maxTombstones {
		n, _ := decodeNote(db.dir, v.Note) // Open has read it, or a flush has written it
		if recent := recentDeletes(n.Deleted, db.opts.clock()); len(recent) > 0 {
			due = recent[0].After
		}
	}
	return func(t *compaction.Tombstone, s *compaction.Segment) bool {
		if t.Seq == 0 {
			return t.Max >= s.MaxTime
		}
		return t.Seq <= due
	}
}

// recentDeletes returns the flushes of deletes that have yet to wait.
func recentDeletes(flushes []pastFlush, now time.Time) []pastFlush {
	for len(flushes) > 0 && now.Sub(time.Unix(flushes[0].Flushed, 0)) >= purgeAfter {
		flushes = flushes[1:]
	}
	return flushes
}

// addDeletes notes that deletes after a sequence are being flushed.
func addDeletes(flushes []pastFlush, after uint64, now time.Time) []pastFlush {
	if n := len(flushes); n > 0 && now.Sub(time.Unix(flushes[n-1].Flushed, 0)) < purgeGrain {
		return flushes
	}
	return append(slices.Clip(flushes), pastFlush{after, now.Unix()})
}
