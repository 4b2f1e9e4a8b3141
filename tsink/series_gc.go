package tsink

import (
	"fmt"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// idleAfter is how long after its last flush a series stays in memory.
const idleAfter = 30 * time.Minute

// evictIdle takes idle series out of memory: after a while, or as soon as they are
// flushed if they crowd it. The caller is the flusher.
func (db *DB) evictIdle() {
	f := &db.flusher
	if len(f.ended) == 0 {
		return
	}
	crowded := db.registry.MemoryBytes() > db.opts.memoryBudget
	n := 0
	for n < len(f.ended) && (db.opts.clock().Sub(f.ended[n].at) >= idleAfter || crowded && n < len(f.ended)-1) {
		n++
	}
	if n > 0 {
		db.evict(f.ended[n-1].epoch + 1)
	}
}

// evict takes the series last written before an epoch out of memory, except those
// that a reader may still meet in a buffer.
func (db *DB) evict(before uint32) {
	f := &db.flusher
	before = min(before, db.buffers.oldestEpoch())
	if len(f.ended) == 0 || f.ended[0].epoch >= before {
		return
	}
	db.counters.evicted.Add(int64(db.registry.Evict(before)))
	for len(f.ended) > 0 && f.ended[0].epoch < before {
		f.ended = f.ended[1:]
	}
}

// dropEmptySeries removes the series that have no points left from the index. That
// rewrites it, so unless thorough it waits until they are a tenth of all.
func (db *DB) dropEmptySeries(thorough bool) error {
	keep, err := db.heldSeries()
	if err != nil {
		return nil //nolint:nilerr // a segment that cannot be read may need any of them
	}
	stored := db.registry.Stored()
	if empty := stored.GetCardinality() - stored.AndCardinality(keep); !thorough && 10*empty <= stored.GetCardinality() {
		return nil
	}
	f := &db.flusher
	f.mu.Lock()
	defer f.mu.Unlock()
	// Asked again, now that no flush can add a segment. The first time loaded what
	// it takes, so this one does not keep a flush waiting.
	if keep, err = db.heldSeries(); err != nil {
		return nil //nolint:nilerr // as above
	}
	f.stamp++
	if err := db.registry.Checkpoint(keep, f.stamp); err != nil {
		return fmt.Errorf("rewrite the series index: %w", err)
	}
	stored.AndNot(keep)
	db.counters.expiredSeries.Add(int64(stored.GetCardinality()))
	if thorough {
		db.evict(db.buffers.oldestEpoch())
	}
	return nil
}

// heldSeries returns the series that any reader can meet in a segment or a rollup.
func (db *DB) heldSeries() (*roaring64.Bitmap, error) {
	held, err := db.rolledSeries()
	if err != nil {
		return nil, err
	}
	raw, err := db.tree.HeldSeries()
	if err == nil {
		held.Or(raw)
	}
	return held, err
}
