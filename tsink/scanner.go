package tsink

import (
	"context"
	"fmt"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
)

// scanner reads the series of a selection, one at a time, from its buffers and
// segments. It is for one goroutine. Scanners are pooled for their memory.
type scanner struct {
	sel    *selection
	ctx    context.Context
	merger compaction.Merger
	names  *registry.Reader

	readers    [2]chunkbuf.Reader
	sources    []compaction.Source
	tombstones []*compaction.Tombstone
	hidden     []chunkbuf.Hidden

	// The series at hand.
	id          uint64
	entry       registry.Entry // if its ID is id
	first, last int64          // the query's range, less what has expired

	// The piece being put together for the caller.
	out    Series
	times  []int64
	values codec.Column
	window []run // the same, on the way backwards

	steps                  int
	series, points         int64
	fromStats, fromRollups int64
}

type run struct {
	times  []int64
	values codec.Column
}

func (s *selection) scanner(ctx context.Context) *scanner {
	sc, _ := s.db.scanners.Get().(*scanner)
	if sc == nil {
		sc = &scanner{names: s.db.registry.NewReader()}
	}
	sc.sel, sc.ctx, sc.entry.ID = s, ctx, 0
	sc.merger.Use(s.segments)
	return sc
}

func (sc *scanner) release() {
	db := sc.sel.db
	db.counters.seriesRead.Add(sc.series)
	db.counters.pointsRead.Add(sc.points)
	db.counters.chunksRead.Add(sc.merger.Scratch.Decoded)
	sc.sel, sc.ctx, sc.series, sc.points, sc.merger.Scratch.Decoded = nil, nil, 0, 0, 0
	db.counters.chunksFromStats.Add(sc.fromStats)
	db.counters.bucketsFromRollups.Add(sc.fromRollups)
	sc.fromStats, sc.fromRollups = 0, 0
	sc.readers[0].Close()
	sc.readers[1].Close()
	db.scanners.Put(sc)
}

// alive reports, now and then, whether the query should stop.
func (sc *scanner) alive() error {
	if sc.steps++; sc.steps%16 != 0 {
		return nil
	}
	if !sc.sel.upkeep && sc.sel.db.closed.Load() {
		return ErrClosed
	}
	return sc.ctx.Err()
}

// turnTo makes id the series at hand.
func (sc *scanner) turnTo(id uint64) error {
	s := sc.sel
	sc.id, sc.first, sc.last = id, s.first, s.last
	sc.tombstones = s.deletes.Of(sc.tombstones[:0], id)
	sc.hidden = appendHidden(sc.hidden[:0], sc.tombstones)
	sc.tombstones = s.version.Tombstones.Of(sc.tombstones, id)
	if r := &s.db.retention; r.shortest != r.longest {
		e, ok, err := sc.names.Entry(id, sc.entry.Labels)
		if err != nil {
			return err
		} else if ok {
			sc.entry, sc.first = e, max(sc.first, r.cutoff(s.now, r.of(e.Identity)))
		}
	}
	return sc.alive()
}

// name loads the labels of the series at hand, which has points.
func (sc *scanner) name() (err error) {
	if sc.entry.ID == sc.id {
		return nil
	}
	sc.entry, err = entryOf(sc.names, sc.id, sc.entry.Labels)
	return err
}

// entryOf returns the labels of a series that has points.
func entryOf(names *registry.Reader, id uint64, buf Labels) (registry.Entry, error) {
	e, ok, err := names.Entry(id, buf)
	if err == nil && !ok {
		err = fmt.Errorf("series %d has points, but the series index does not know it", id)
	}
	return e, err
}

// start points the merger at the series in [first, last].
func (sc *scanner) start(first, last int64) {
	sc.openBuffers(first, last)
	sc.merger.Start(sc.id, first, last, sc.tombstones, sc.sources...)
}

func (sc *scanner) openBuffers(first, last int64) {
	sc.sources = sc.sources[:0]
	for i, g := range sc.sel.gens {
		if r := &sc.readers[i]; r.Open(g.buf, sc.id, chunkbuf.View{Min: first, Max: last, Seq: sc.sel.seq, Hide: sc.hidden}) {
			sc.sources = append(sc.sources, r)
		}
	}
}

// hasPoints reports whether the series at hand has any in the query's range.
func (sc *scanner) hasPoints() (bool, error) {
	m := &sc.merger
	for sc.start(sc.first, sc.last); m.Next(); {
		if m.Chunk() != nil {
			return true, nil
		}
		if times, _, err := m.Points(); err != nil || len(times) > 0 {
			return err == nil, quarantined(err)
		}
	}
	return false, quarantined(m.Err())
}
