// Package shard is the state machine of one replica: an engine, and the rules by which
// the messages of a log change it.
//
// Replicas that apply the same messages hold the same points and give the same results.
// To that end the engine's clock is the time of the message at hand, and all that a
// decision rests on is kept in the engine itself, so that it is recovered and copied with
// the points. One goroutine applies; any may read the DB.
package shard

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// maxScratch is the most that is kept for unpacking entries.
const maxScratch = 8 << 20

// Shard is an open replica.
type Shard struct {
	DB *tsink.DB

	now     atomic.Int64
	ledger  ledger
	writer  writer
	scratch []byte
}

// Open opens or creates the replica in dir. Keys are remembered for keyWindow. The memory
// budget is that of the engine, and also bounds the cache of series.
func Open(ctx context.Context, dir string, keyWindow time.Duration, memory int64, opts []tsink.Option) (s *Shard, err error) {
	s = new(Shard)
	s.DB, err = tsink.Open(dir, slices.Concat(
		[]tsink.Option{tsink.WithRetentionRule(ledgerMetric, 0)},
		opts,
		[]tsink.Option{
			tsink.WithClock(func() time.Time { return time.Unix(0, s.now.Load()) }),
			tsink.WithSync(tsink.SyncOS), // the stream is the synced log
			tsink.WithLogDir(""), tsink.WithMemoryBudget(memory),
			// These would be met at different points on different replicas.
			tsink.WithSeriesLimit(0), tsink.WithActiveSeriesLimit(0), tsink.WithDiskLimit(0), tsink.WithQuerySeriesLimit(0),
			tsink.WithInexactDeletes(), // a replica cannot refuse what the log holds
		})...)
	if err != nil {
		return nil, err
	}
	s.writer = writer{db: s.DB, now: &s.now, maxBytes: memory}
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
	ApplyResults map[uint64]wire.ApplyResult // by the producer to send them to
	Check        *tsink.Query                // to take a digest of before the next message, if not nil
}

// Apply applies the fragments of the next message. Its points are written before its
// position, and writing them twice changes nothing, so after an error or a crash it may be
// applied again.
func (s *Shard) Apply(ctx context.Context, at wire.Position, fragments []wire.Fragment) (Effect, error) {
	s.now.Store(at.Time)
	if s.scratch = s.scratch[:0]; cap(s.scratch) > maxScratch {
		s.scratch = nil
	}
	step, effect := s.ledger.begin(at), Effect{ApplyResults: make(map[uint64]wire.ApplyResult, len(fragments))}
	// The entries of a message are carried out as one.
	type share struct {
		wire.Fragment
		parts int
	}
	var all wire.Entry
	var shares []share
	for _, f := range fragments {
		if _, again := step.marks[f.Sender]; again {
			continue // a relay sends one of each producer
		} else if last := s.ledger.marks[f.Sender]; f.Number <= last.number {
			// A repeat, or a straggler that its producer gave up on and has written past.
			if f.Number == last.number && f.Index == f.Count-1 {
				effect.ApplyResults[f.Sender] = wire.ApplyResult{Number: f.Number, At: at, Outcomes: last.outcomes}
			}
			continue
		}
		packed, whole := s.ledger.assemble(f)
		if !whole {
			step.fragment = &f
			continue
		}
		entry, err := wire.ParseEntry(packed, &s.scratch)
		if err != nil {
			return effect, err
		} else if len(fragments) > 1 && entry.Op != wire.Write {
			return effect, binio.Corrupt("log message", -1, "an entry of kind %d is not alone in it", entry.Op)
		}
		all.Op, all.Parts, shares = entry.Op, append(all.Parts, entry.Parts...), append(shares, share{f, len(entry.Parts)})
		step.marks[f.Sender] = mark{}
	}
	outcomes, err := s.perform(ctx, all, step, &effect)
	if err != nil {
		return effect, err
	}
	for _, sh := range shares {
		packed := wire.PackOutcomes(outcomes[:sh.parts])
		effect.ApplyResults[sh.Sender] = wire.ApplyResult{Number: sh.Number, At: at, Outcomes: packed}
		step.marks[sh.Sender], outcomes = mark{number: sh.Number, time: at.Time, outcomes: packed}, outcomes[sh.parts:]
	}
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
	reserved := func(m tsink.Matcher) bool {
		return m.Name == tsink.MetricLabel && strings.HasPrefix(m.Value, "__tsink_")
	}
	if q.Metric == ledgerMetric || slices.ContainsFunc(q.Matchers, reserved) { // or else the engine hides them
		q.Matchers = append(slices.Clip(q.Matchers), tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.NotEqual, Value: ledgerMetric})
	}
	return q
}

// WithoutLedgerRule returns an engine's retention rules but for the ledger's own.
func WithoutLedgerRule(rules map[string]time.Duration) map[string]time.Duration {
	rules = maps.Clone(rules)
	delete(rules, ledgerMetric)
	return rules
}

// Everything returns a query of all that was written, reserved metrics included.
func Everything(r tsink.Range) tsink.Query {
	return WithoutLedger(tsink.Query{Range: r, Matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "__tsink_.*|.+"}}})
}
