package tsink

import (
	"context"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// Handle is a series of one DB, named once so that writes need not look it up. It
// stays valid while the DB is open, needs no closing, and is safe for concurrent use.
type Handle struct {
	series commit.Handle
}

// Sample is one point of the series that a Handle names.
type Sample struct {
	Series    *Handle
	Timestamp int64
	Value     Value
}

// Handle checks and returns the handle of a series. The series is created by its
// first write.
func (db *DB) Handle(metric string, labels Labels) (*Handle, error) {
	id, err := registry.NewIdentity(metric, labels)
	if err != nil {
		return nil, err
	}
	return &Handle{series: commit.Handle{Committer: db.committer, Identity: &id}}, nil
}

// Append stores samples as one batch, like Insert.
func (db *DB) Append(ctx context.Context, samples []Sample) (Result, error) {
	return appendSamples(ctx, db.committer, samples)
}

func appendSamples(ctx context.Context, c *commit.Committer, samples []Sample) (Result, error) {
	return write(ctx, c, func(b *commit.Batch) {
		for i := range samples {
			s := &samples[i]
			if s.Series == nil {
				b.Refuse(i, errs.Invalid("no handle of this store"))
			} else {
				b.Sample(i, &s.Series.series, s.Timestamp, &s.Value.raw)
			}
		}
	})
}

// Append stores one point.
func (h *Handle) Append(ctx context.Context, t int64, v Value) error {
	_, err := appendSamples(ctx, h.series.Committer, []Sample{{Series: h, Timestamp: t, Value: v}})
	return err
}

// AppendColumn stores the points of a column as one batch, like Insert.
func (h *Handle) AppendColumn(ctx context.Context, c Column) (Result, error) {
	if err := c.check(); err != nil {
		return Result{}, err
	}
	c.Kind = c.kind()
	return write(ctx, h.series.Committer, func(b *commit.Batch) {
		b.Column(&h.series, c.Kind, c.Timestamps, c.words(), func(i int) commit.Value { return c.Value(i).raw })
	})
}
