// Package shard is the state machine of one replica: an engine, and the rules by which
// the messages of a log change it.
//
// Replicas that apply the same messages hold the same points and give the same verdicts.
// To that end the engine's clock is the time of the message at hand, and all that a
// decision rests on is kept in the engine itself, so that it is recovered and copied with
// the points. One goroutine applies; any may read the DB.
package shard

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// Shard is an open replica.
type Shard struct {
	DB *tsink.DB

	now     atomic.Int64
	ledger  ledger
	writer  writer
	scratch []byte
}

// Open opens or creates the replica in dir. Keys are remembered for keyWindow.
func Open(ctx context.Context, dir string, keyWindow time.Duration, opts []tsink.Option) (s *Shard, err error) {
	s = new(Shard)
	s.DB, err = tsink.Open(dir, slices.Concat(
		[]tsink.Option{tsink.WithRetentionRule(ledgerMetric, 0)},
		opts,
		[]tsink.Option{
			tsink.WithClock(func() time.Time { return time.Unix(0, s.now.Load()) }),
			tsink.WithSync(tsink.SyncOS), // the stream is the synced log
			// These would be met at different points on different replicas.
			tsink.WithSeriesLimit(0), tsink.WithDiskLimit(0), tsink.WithQuerySeriesLimit(0),
		})...)
	if err != nil {
		return nil, err
	}
	s.writer.db, s.writer.ledger = s.DB, &s.ledger
	if err := s.ledger.load(ctx, s.DB, keyWindow); err != nil {
		return nil, errors.Join(err, s.DB.Close())
	}
	s.now.Store(s.ledger.At.Time)
	return s, nil
}

// Position returns that of the last message applied.
func (s *Shard) Position() wire.Position { return s.ledger.At }

// Unchecked returns the timestamp at which the next check of history starts.
func (s *Shard) Unchecked() int64 { return s.ledger.unchecked }

// Stats is that of the engine, without the ledger's series. Any goroutine may call it.
func (s *Shard) Stats(ctx context.Context) tsink.Stats {
	stats := s.DB.Stats()
	for _, err := range s.DB.Series(ctx, tsink.Query{Metric: ledgerMetric}) {
		if err == nil {
			stats.Series--
		}
	}
	return stats
}

// Begin moves on to the start of another stream.
func (s *Shard) Begin(ctx context.Context, epoch uint64) error {
	return s.ledger.commit(ctx, s.ledger.begin(wire.Position{Epoch: epoch, Time: s.ledger.At.Time}))
}

// Effect is what a message asks of the replica's owner.
type Effect struct {
	Producer uint64
	Verdict  *wire.Verdict // to send to the producer, if not nil
	Check    *tsink.Query  // to take a digest of before the next message, if not nil
}

// Apply applies the next message. Its points are written before its position, and writing
// them twice changes nothing, so after an error or a crash it may be applied again.
func (s *Shard) Apply(ctx context.Context, at wire.Position, f wire.Fragment) (Effect, error) {
	s.now.Store(at.Time)
	step, effect := s.ledger.begin(at), Effect{Producer: f.Producer}
	if last := s.ledger.marks[f.Producer]; f.Number <= last.number {
		// A repeat, or a straggler that its producer gave up on and has written past.
		if f.Number == last.number && f.Index == f.Count-1 {
			effect.Verdict = &wire.Verdict{Number: f.Number, At: at, Outcomes: last.outcomes}
		}
		return effect, s.ledger.commit(ctx, step)
	}
	packed, whole := s.ledger.assemble(f)
	if !whole {
		step.fragment = &f
		return effect, s.ledger.commit(ctx, step)
	}
	entry, err := wire.ParseEntry(packed, &s.scratch)
	if err != nil {
		return effect, err
	}
	outcomes, err := s.perform(ctx, entry, step, &effect)
	if err != nil {
		return effect, err
	}
	effect.Verdict = &wire.Verdict{Number: f.Number, At: at, Outcomes: wire.PackOutcomes(outcomes)}
	step.marks[f.Producer] = mark{number: f.Number, time: at.Time, outcomes: effect.Verdict.Outcomes}
	return effect, s.ledger.commit(ctx, step)
}

// perform carries out the parts that are no repeats, and returns the outcomes of all.
func (s *Shard) perform(ctx context.Context, e wire.Entry, step *step, effect *Effect) ([][]byte, error) {
	var fresh []int
	var data [][]byte
	for i, p := range e.Parts {
		if s.ledger.admit(step, p) {
			fresh, data = append(fresh, i), append(data, p.Data)
		}
	}
	results := make([]wire.Outcome, len(fresh))
	var err error
	switch {
	case len(fresh) == 0 || e.Op == wire.Barrier:
	case e.Op == wire.Write:
		err = s.writer.write(ctx, data, results)
	default:
		var q tsink.Query
		if q, err = wire.ParseQuery(data[0]); err != nil {
			break
		}
		if e.Op == wire.Check {
			_, last := q.Range.Bounds()
			effect.Check, step.unchecked = &q, last+1 // wraps around at the end of time
		} else if results[0].Series, err = s.DB.Delete(ctx, WithoutLedger(q)); errors.Is(err, tsink.ErrInvalid) {
			results[0].Refused, err = []tsink.Refusal{{Err: err}}, nil
		}
	}
	outcomes := make([][]byte, len(e.Parts))
	for n, i := range fresh {
		if outcomes[i] = results[n].Encode(); e.Parts[i].Key != (wire.Key{}) {
			step.keys[e.Parts[i].Key] = outcomes[i]
		}
	}
	for i, p := range e.Parts {
		if p.Key != (wire.Key{}) {
			outcomes[i] = s.ledger.outcome(step, p.Key)
		}
	}
	return outcomes, err
}

// WithoutLedger keeps a query off the series in which a replica keeps its own state.
func WithoutLedger(q tsink.Query) tsink.Query {
	named := func(m tsink.Matcher) bool {
		return m.Name == tsink.MetricLabel && strings.HasPrefix(m.Value, "__tsink_")
	}
	if q.Metric == ledgerMetric || slices.ContainsFunc(q.Matchers, named) { // or else the engine hides them
		q.Matchers = append(slices.Clip(q.Matchers), tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.NotEqual, Value: ledgerMetric})
	}
	return q
}

// Everything returns a query of all that was written, reserved metrics included.
func Everything(r tsink.Range) tsink.Query {
	return WithoutLedger(tsink.Query{Range: r, Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "__tsink_.*|.+"}}})
}
