package tsink

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/wal"
)

// Feed says which changes to read.
type Feed struct {
	// After is the sequence of the last change that the reader has; 0 is before the first.
	// Stats gives the least that is still possible, and the present one.
	After uint64
	// Follow waits for more at the end, until the context ends or the store is closed.
	Follow bool
}

// Change is one committed write or delete. The caller may keep it, but must not change
// the labels, which changes share.
type Change struct {
	Sequence uint64
	Rows     []Row  // the rows of a write that were stored
	Delete   *Query // or the matchers and range of a delete
}

// Changes streams writes and deletes in the order in which they took effect, from the log.
// Expiry is no change. A flush trims the log unless WithLogRetention keeps it; a position
// that is gone, at the start or because the reader fell behind, is ErrTrimmed.
func (db *DB) Changes(ctx context.Context, feed Feed) iter.Seq2[Change, error] {
	return stream(func(visit func(Change) error) error {
		err := db.changes(ctx, feed, visit)
		if errors.Is(err, wal.ErrClosed) {
			return ErrClosed
		}
		return err
	})
}

// feedStart returns the last sequence, up to after, from which the log names every series.
func (db *DB) feedStart(after uint64) (uint64, error) {
	starts := *db.flusher.feedStarts.Load()
	i, exact := slices.BinarySearch(starts, after)
	switch {
	case exact:
		return after, nil
	case i == 0:
		return 0, fmt.Errorf("%w: sequence %d was asked for, and the log starts at %d; WithLogRetention keeps more", ErrTrimmed, after+1, starts[0]+1)
	}
	return starts[i-1], nil
}

func (db *DB) changes(ctx context.Context, feed Feed, visit func(Change) error) error {
	switch last := db.log.Last(); {
	case db.closed.Load():
		return ErrClosed
	case db.opts.sync == NoLog:
		return fmt.Errorf("%w: there is no change feed under NoLog", ErrInvalid)
	case feed.After > last:
		return fmt.Errorf("%w: sequence %d is past the store's last, %d", ErrInvalid, feed.After, last)
	}
	r := feedReader{db: db, Feed: feed, end: db.fence.Newest(), names: make(map[uint64]namedSeries)}
	for previous, tried := uint64(0), false; ; tried = true {
		start, err := db.feedStart(r.After)
		if err != nil {
			return err
		} else if tried && start == previous {
			return fmt.Errorf("%w: sequence %d is no longer in the log", ErrTrimmed, r.After+1)
		}
		// Only the records read for their names may have gone, so a trim is worth a second look.
		if err := r.read(ctx, start, visit); !errors.Is(err, wal.ErrTrimmed) {
			return err
		}
		previous = start
	}
}

type feedReader struct {
	db *DB
	Feed
	end    uint64
	names  map[uint64]namedSeries
	pruned uint64
	batch  chunkbuf.Batch
}

type namedSeries struct {
	Identity
	seq uint64
}

func (r *feedReader) read(ctx context.Context, start uint64, visit func(Change) error) error {
	tail, err := r.db.log.Tail(start)
	if err != nil {
		return err
	}
	defer tail.Close()
	for r.Follow || r.After < r.end {
		rec, ok, err := tail.TryNext()
		if err == nil && !ok {
			if !r.Follow {
				return nil
			}
			rec, err = tail.Next(ctx)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		change, err := r.decode(rec)
		if err != nil {
			return err
		} else if rec.Seq <= r.After {
			continue
		}
		r.db.fence.Wait(rec.Seq) // so that a query sees what the feed has told
		r.After = rec.Seq
		if err := visit(change); err != nil {
			return err
		}
	}
	return nil
}

func (r *feedReader) decode(rec wal.Record) (Change, error) {
	c := Change{Sequence: rec.Seq}
	if rec.Type == record.TypeDelete {
		d, err := record.DecodeDelete(rec.Data)
		c.Delete = &Query{Matchers: d.Matchers, Range: Inclusive(d.Min, d.Max)}
		return c, err
	}
	if start, err := r.db.feedStart(rec.Seq - 1); err == nil && start > r.pruned {
		maps.DeleteFunc(r.names, func(_ uint64, n namedSeries) bool { return n.seq <= start })
		r.pruned = start
	}
	err := record.DecodeBatch(rec.Data, func(e registry.Entry) error {
		r.names[e.ID] = namedSeries{Identity{Metric: e.Metric, Labels: own(e.Labels)}, rec.Seq}
		return nil
	}, &r.batch)
	if err != nil || rec.Seq <= r.After {
		return c, err
	}
	c.Rows = make([]Row, len(r.batch.Points))
	for i, p := range r.batch.Points {
		n, ok := r.names[p.Series]
		if !ok { // the record that named it was lost to a salvage
			e, err := entryOf(r.db.registry.NewReader(), p.Series, nil)
			if err != nil {
				return c, err
			}
			n = namedSeries{e.Identity, rec.Seq}
			r.names[p.Series] = n
		}
		v := Value{kind: p.Kind, bits: p.Bits}
		if !p.Kind.Numeric() {
			v = Value{kind: p.Kind, blob: r.batch.Blobs[p.Bits]}
		}
		c.Rows[i] = Row{n.Metric, n.Labels, p.Time, v}
	}
	return c, nil
}
