package commit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/record"
	"github.com/tsink/tsink-go/wal"
)

// Change is one committed write or delete. It is reused, but for the labels, which changes share.
type Change struct {
	Seq    uint64
	Delete *record.Delete // or else it is a write
	// Series has the series of each of its points.
	Series []registry.Identity
	points chunkbuf.Batch
}

// Point returns the time and the value of point i.
func (c *Change) Point(i int) (int64, Value) {
	p := &c.points.Points[i]
	if p.Kind.Numeric() {
		return p.Time, Value{Kind: p.Kind, Bits: p.Bits}
	}
	return p.Time, Value{Kind: p.Kind, Blob: c.points.Blobs[p.Bits]}
}

// Changes visits the writes and deletes after a sequence, in order. With follow it waits for more.
func (l *Log) Changes(ctx context.Context, after uint64, follow bool, visit func(*Change) error) error {
	switch last := l.wal.Last(); {
	case l.Config.Sync == wal.NoLog:
		return errs.Invalid("there is no change feed under NoLog")
	case after > last:
		return errs.Invalid("sequence %d is past the store's last, %d", after, last)
	}
	r := feedReader{Log: l, after: after, follow: follow, end: l.Table.Newest(), names: make(map[uint64]namedSeries)}
	for previous, tried := uint64(0), false; ; tried = true {
		start, err := l.feedStart(r.after)
		if err != nil {
			return err
		} else if tried && start == previous {
			return fmt.Errorf("%w: sequence %d is no longer in the log", errs.ErrTrimmed, r.after+1)
		}
		// Only the records read for their names may have gone, so a trim is worth a second try.
		if err := r.read(ctx, start, visit); errors.Is(err, wal.ErrClosed) {
			return errs.ErrClosed
		} else if !errors.Is(err, wal.ErrTrimmed) {
			return err
		}
		previous = start
	}
}

// feedStart returns the last sequence, up to after, from which the log names every series.
func (l *Log) feedStart(after uint64) (uint64, error) {
	starts := *l.feedStarts.Load()
	i, exact := slices.BinarySearch(starts, after)
	switch {
	case exact:
		return after, nil
	case i == 0:
		return 0, fmt.Errorf("%w: sequence %d was asked for, and the log starts at %d; WithLogRetention keeps more", errs.ErrTrimmed, after+1, starts[0]+1)
	}
	return starts[i-1], nil
}

type feedReader struct {
	*Log
	after, end uint64
	follow     bool
	names      map[uint64]namedSeries
	pruned     uint64
	change     Change
}

type namedSeries struct {
	registry.Identity
	seq uint64
}

func (r *feedReader) read(ctx context.Context, start uint64, visit func(*Change) error) error {
	tail, err := r.wal.Tail(start)
	if err != nil {
		return err
	}
	defer tail.Close()
	for r.follow || r.after < r.end {
		rec, ok, err := tail.TryNext()
		if err == nil && !ok {
			if !r.follow {
				return nil
			}
			rec, err = tail.Next(ctx)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		if err := r.decode(rec); err != nil {
			return err
		} else if rec.Seq <= r.after {
			continue
		}
		r.Table.Wait(rec.Seq) // so that a query sees what the feed has told
		r.after = rec.Seq
		if err := visit(&r.change); err != nil {
			return err
		}
	}
	return nil
}

func (r *feedReader) decode(rec wal.Record) error {
	c := &r.change
	c.Seq, c.Delete, c.Series = rec.Seq, nil, c.Series[:0]
	if rec.Type == record.TypeDelete {
		d, err := record.DecodeDelete(rec.Data)
		c.Delete = &d
		return err
	}
	if start, err := r.feedStart(rec.Seq - 1); err == nil && start > r.pruned {
		maps.DeleteFunc(r.names, func(_ uint64, n namedSeries) bool { return n.seq <= start })
		r.pruned = start
	}
	err := record.DecodeBatch(rec.Data, func(e registry.Entry) error {
		e.Labels = append(registry.Labels(nil), e.Labels...)
		r.names[e.ID] = namedSeries{Identity: e.Identity, seq: rec.Seq}
		return nil
	}, &c.points)
	if err != nil || rec.Seq <= r.after {
		return err
	}
	for _, p := range c.points.Points {
		n, ok := r.names[p.Series]
		if !ok { // the record that named it was lost to a salvage
			e, err := index.Entry(r.Index.NewReader(), p.Series, nil)
			if err != nil {
				return err
			}
			n = namedSeries{Identity: e.Identity, seq: rec.Seq}
			r.names[p.Series] = n
		}
		c.Series = append(c.Series, n.Identity)
	}
	return nil
}
