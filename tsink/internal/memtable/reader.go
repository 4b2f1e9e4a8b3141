package memtable

import (
	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
)

// Reader reads one series at a time from one generation of a view, in memory or spilled, and
// follows a spill in the middle of a series. It is a compaction.Source. The zero value is ready;
// it is for one goroutine, and reuses its memory.
type Reader struct {
	pin     *pin
	id      uint64
	rest    chunkbuf.View // what is still to come of the series
	ended   bool
	deletes []*compaction.Tombstone

	buffer  chunkbuf.Reader
	spill   *spill // that merger reads
	merger  *compaction.Merger
	started bool // the merger, on this series
	err     error
}

// Open turns to the points of a series in [first, last] in generation i, less its deletes, and
// reports whether there may be any.
func (r *Reader) Open(v *View, i int, id uint64, first, last int64, deletes []*compaction.Tombstone) bool {
	p := &v.pins[i]
	r.pin, r.id, r.deletes, r.ended, r.started, r.err = p, id, deletes, false, false, nil
	r.rest = chunkbuf.View{Min: first, Max: last, Seq: p.seq, Hide: AppendHidden(r.rest.Hide[:0], deletes)}
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.spill != nil || r.buffer.Open(p.gen.Buffer, id, r.rest)
}

// AppendHidden appends deletes in the form in which a buffer takes them.
func AppendHidden(dst []chunkbuf.Hidden, deletes []*compaction.Tombstone) []chunkbuf.Hidden {
	for _, t := range deletes {
		dst = append(dst, chunkbuf.Hidden{Min: t.Min, Max: t.Max, Seq: t.Seq})
	}
	return dst
}

// Next returns the next points. After false, the caller checks Err.
func (r *Reader) Next() (times []int64, values codec.Column, ok bool) {
	if r.ended {
		return nil, values, false
	}
	if s := r.lock(); s != nil {
		times, values, ok = r.nextSpilled()
	} else {
		times, values, ok = r.buffer.Next()
		r.pin.mu.RUnlock()
	}
	if r.ended = !ok || times[len(times)-1] == r.rest.Max; !r.ended {
		r.rest.Min = times[len(times)-1] + 1
	}
	return times, values, ok
}

// lock returns the generation's spill, or else keeps it in memory until the pin is unlocked.
func (r *Reader) lock() *spill {
	r.pin.mu.RLock()
	s := r.pin.spill
	if s == nil {
		return nil
	}
	r.pin.mu.RUnlock()
	if r.spill != s {
		r.buffer.Close()
		r.spill, r.merger, r.started = s, new(compaction.Merger), false
		r.merger.Use(s.Segments)
	}
	return s
}

func (r *Reader) nextSpilled() (times []int64, values codec.Column, ok bool) {
	if !r.started {
		r.started = true
		r.merger.Start(r.id, r.rest.Min, r.rest.Max, r.deletes)
	}
	for r.merger.Next() {
		if times, values, r.err = r.merger.Points(); r.err != nil || len(times) > 0 {
			return times, values, r.err == nil
		}
	}
	r.err = r.merger.Err()
	return nil, values, false
}

// LastStart returns a time from which on the opened range holds about one chunk, for callers
// that read backwards. It precedes any Next.
func (r *Reader) LastStart() (t int64, ok bool) {
	if s := r.lock(); s != nil {
		t, ok, r.err = r.merger.LastStart(r.id, r.rest.Min, r.rest.Max)
		return t, ok
	}
	defer r.pin.mu.RUnlock()
	return r.buffer.LastStart()
}

// Err returns the error that ended the series early.
func (r *Reader) Err() error { return r.err }

// Close lets go of the view, so that an idle Reader keeps nothing alive.
func (r *Reader) Close() {
	r.buffer.Close()
	r.pin, r.deletes, r.spill, r.merger, r.err = nil, nil, nil, nil, nil
}
