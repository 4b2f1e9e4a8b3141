package cluster

import (
	"context"
	"errors"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// marks collects Series.Inexact for an aggregate that is reduced on this node, whose engine in
// memory knows nothing of what the shards have lost.
type marks struct {
	mu sync.Mutex
	// byName has, for each series or group, the one NaN that it gives if it has nothing else.
	byName map[string]*tsink.Series
}

// onlyCarriesMark reports whether s is such a NaN, which must not be reduced with real values.
func onlyCarriesMark(s *tsink.Series) bool {
	return !s.Continued && len(s.Floats) == 1 && math.IsNaN(s.Floats[0]) && s.Inexact.Contains(s.Timestamps[0])
}

// add widens the mark of a series or group to span. Its NaN is stamped with the least at.
func (m *marks) add(id tsink.Identity, span tsink.Range, at int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	name := string(wire.AppendName(nil, id))
	if s := m.byName[name]; s != nil {
		first, last := span.Bounds()
		oldFirst, oldLast := s.Inexact.Bounds()
		*s.Inexact, s.Timestamps[0] = tsink.Inclusive(min(first, oldFirst), max(last, oldLast)), min(at, s.Timestamps[0])
		return
	}
	if m.byName == nil {
		m.byName = map[string]*tsink.Series{}
	}
	s := &tsink.Series{Identity: wire.ParseName(name, nil), Inexact: &span}
	s.Add(at, tsink.Float(math.NaN()))
	m.byName[name] = s
}

// apply visits series with their marks. If there are any, the series must be sorted.
func (m *marks) apply(series iter.Seq2[*tsink.Series, error], visit func(*tsink.Series) error) error {
	ahead := slices.SortedFunc(maps.Values(m.byName), func(a, b *tsink.Series) int { return a.Compare(b.Identity) })
	var marked tsink.Series
	var span *tsink.Range
	err := drain(series, func(s *tsink.Series) error {
		if !s.Continued {
			span = nil
		}
		for ; len(ahead) > 0 && ahead[0].Compare(s.Identity) <= 0; ahead = ahead[1:] {
			if ahead[0].Compare(s.Identity) == 0 {
				span = ahead[0].Inexact
			} else if err := visit(ahead[0]); err != nil {
				return err
			}
		}
		marked = *s
		marked.Inexact = span
		return visit(&marked)
	})
	for i := 0; err == nil && i < len(ahead); i++ {
		err = visit(ahead[i])
	}
	return err
}

// markExpired marks the buckets of a that lack points when it is reduced from the raw points of q.
// An engine in memory takes the two ends of each series' expired history to their groups and buckets.
func (n *Node) markExpired(ctx context.Context, q tsink.Query, a tsink.Aggregation, m *marks) (err error) {
	policies := n.Rollups()
	older := func(node string) bool { return n.peers.alive(node) && !n.peers.last(node).Rollups }
	if len(policies) == 0 || slices.ContainsFunc(n.layout().Ring, older) {
		return nil
	}
	db, err := n.scratch()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	ends := collection{db: db, limit: n.config.MemoryBudget / 2}
	first, last := q.Range.Bounds()
	for _, p := range policies {
		width := int64(p.Resolution/n.Precision().Duration()) - 1
		err := n.scatter(ctx, call{Verb: verbRollups, Name: rollupSuffix(p, p.Funcs[0]), Query: wireQuery{q}}, func(_ int, s *tsink.Series) error {
			from, to := s.Timestamps[0], min(s.Timestamps[s.Len()-1], math.MaxInt64-width)+width
			if s.Inexact != nil { // buckets that a delete has dropped
				lostFrom, lostTo := s.Inexact.Bounds()
				from, to = min(from, lostFrom), max(to, lostTo)
			}
			both := tsink.Column{Kind: tsink.KindBool, Timestamps: []int64{max(from, first), min(to, last)}, Bools: make([]bool, 2)}
			return ends.add(ctx, "", &tsink.Series{Identity: s.Identity, Column: both})
		})
		if err != nil {
			return err
		}
	}
	a.Func, a.Custom = tsink.Count, nil
	return drain(db.Aggregate(ctx, shard.Everything(tsink.Range{}), a), func(s *tsink.Series) error {
		var span tsink.Range
		if a.Step != 0 || a.Calendar != 0 {
			span = tsink.Inclusive(s.Timestamps[0], s.Timestamps[s.Len()-1])
		}
		m.add(s.Identity, span, s.Timestamps[0])
		return nil
	})
}
