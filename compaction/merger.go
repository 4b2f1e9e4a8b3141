package compaction

import (
	"cmp"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/segfmt"
)

// Merger reads one series at a time from many segments, as a row of pieces: runs of
// points of one kind, in order of time, with each timestamp's last write and without
// deleted points. A chunk that nothing overlaps or deletes from is a piece of its
// own, which the caller may skip, copy or summarise without decoding it.
//
// It holds one chunk a segment, however long the series. The zero value is ready;
// it is for one goroutine.
type Merger struct {
	Scratch segfmt.Scratch

	inputs      []input
	extra       []stream
	first, last int64
	all         []*stream
	waiting     []*stream // not reached yet, by start
	active      []*stream // by rank
	err         error

	// The piece: a chunk, or else these points.
	chunk  *stream
	times  []int64
	values codec.Column

	merged [2]numbers
}

type input struct {
	segment      *Segment
	ids          *roaring64.Bitmap
	minID, maxID uint64
	stream       *stream
}

// Use sets the segments to read, in order of precedence. None is opened until a read
// meets its range of time.
func (m *Merger) Use(segments []*Segment) {
	m.Scratch.Reset()
	m.inputs = slices.Grow(m.inputs[:0], len(segments))[:len(segments)]
	for i, s := range segments {
		in := &m.inputs[i]
		if in.segment, in.ids = s, nil; in.stream == nil {
			in.stream = &stream{rank: i, cursor: new(segfmt.Cursor)}
		}
		in.stream.cursor.Reset(s.Segment, &m.Scratch)
	}
}

func (in *input) mayHold(id uint64, first, last int64) (ok bool, err error) {
	if !in.segment.Overlaps(first, last) {
		return false, nil
	}
	if in.ids == nil {
		if in.ids, err = in.segment.IDs(); err != nil {
			return false, err
		}
		if in.minID, in.maxID = 1, 0; !in.ids.IsEmpty() {
			in.minID, in.maxID = in.ids.Minimum(), in.ids.Maximum()
		}
	}
	return in.minID <= id && id <= in.maxID && (uint64(in.segment.Series) == in.maxID-in.minID+1 || in.ids.Contains(id)), nil
}

// Start turns to the points of a series in [first, last]. tombstones are those of
// the series. Each of newest overwrites all before it, and is taken as it is.
func (m *Merger) Start(id uint64, first, last int64, tombstones []*Tombstone, newest ...Source) {
	m.first, m.last, m.all, m.active, m.chunk, m.err = first, last, m.all[:0], m.active[:0], nil, nil
	for i := 0; i < len(m.inputs) && m.err == nil && first <= last; i++ {
		in := &m.inputs[i]
		var ok bool
		if ok, m.err = in.mayHold(id, first, last); !ok {
			continue
		}
		s := in.stream
		s.hide = s.hide[:0]
		for _, t := range tombstones {
			if t.Covers(&in.segment.Manifest) {
				s.hide = append(s.hide, span{t.Min, t.Max})
			}
		}
		s.min, s.max = max(first, in.segment.MinTime), min(last, in.segment.MaxTime)
		if _, all := s.hidden(); all {
			continue
		}
		if ok, m.err = s.cursor.Seek(id, first); ok {
			if ok, m.err = s.skipDeleted(first, last); ok {
				m.all = append(m.all, s)
			}
		}
	}
	m.extra = slices.Grow(m.extra[:0], len(newest))[:len(newest)]
	for i, source := range newest {
		s := &m.extra[i]
		s.rank, s.source = len(m.inputs)+i, source
		if ok, _ := s.advance(first, last); ok {
			m.all = append(m.all, s)
		}
	}
	if m.waiting = m.all; len(m.all) > 1 {
		slices.SortFunc(m.waiting, func(a, b *stream) int { return cmp.Compare(a.min, b.min) })
	}
}

// LastStart returns a time from which on [first, last] holds at most one chunk of
// the series from each segment, for callers that read backwards. It reports false
// if the range holds none.
func (m *Merger) LastStart(id uint64, first, last int64) (start int64, found bool, err error) {
	start = first
	// Local segments first: they are the newer, and mostly rule the remote ones out.
	for _, remote := range [...]bool{false, true} {
		for i := len(m.inputs) - 1; i >= 0; i-- {
			in := &m.inputs[i]
			if remote != (in.segment.Tier != 0) {
				continue
			}
			if ok, err := in.mayHold(id, start, last); err != nil {
				return 0, false, err
			} else if !ok {
				continue
			}
			c := in.stream.cursor
			if ok, err := c.SeekLast(id, last); err != nil {
				return 0, false, err
			} else if ok && c.Chunk().Max >= start {
				start, found = max(start, c.Chunk().Min), true
			}
		}
	}
	return start, found, nil
}

// Err returns the error that ended the series early.
func (m *Merger) Err() error { return m.err }

// Next moves to the next piece, and reports whether there is one.
func (m *Merger) Next() bool {
	m.chunk = nil
	for m.err == nil {
		s := m.earliest()
		if s == nil {
			break
		}
		alone, others := true, int64(math.MaxInt64)
		for _, o := range m.active {
			if o != s && o.min <= s.max {
				alone, others = false, min(others, o.min)
			}
		}
		switch {
		case !s.decoded:
			if some, _ := s.hidden(); alone && !some {
				m.chunk, s.spent = s, true
				return true
			}
			m.err = s.decode()
		case alone:
			m.times, m.values = s.take(len(s.times))
			return true
		case m.resolve(s, others):
			return true
		}
	}
	return false
}

// earliest returns the stream that comes first, with all that may overlap its
// piece among the active ones.
func (m *Merger) earliest() (first *stream) {
	n := 0
	for _, s := range m.active {
		if s.spent {
			var ok bool
			if ok, m.err = s.advance(m.first, m.last); m.err != nil {
				return nil
			} else if !ok {
				continue
			}
		}
		if m.active[n], n = s, n+1; first == nil || s.min < first.min {
			first = s
		}
	}
	m.active = m.active[:n]
	for len(m.waiting) > 0 && (first == nil || m.waiting[0].min <= first.max) {
		s := m.waiting[0]
		at := len(m.active)
		for at > 0 && m.active[at-1].rank > s.rank {
			at--
		}
		m.active, m.waiting = slices.Insert(m.active, at, s), m.waiting[1:]
		if first == nil || s.min < first.min {
			first = s
		}
	}
	return first
}

// Kind returns the kind of the piece.
func (m *Merger) Kind() codec.Kind {
	if m.chunk != nil {
		return m.chunk.kind
	}
	return m.values.Kind
}

// Chunk returns a cursor at the piece if that is a whole chunk, and nil otherwise.
// The caller must not move it.
func (m *Merger) Chunk() *segfmt.Cursor {
	if m.chunk != nil {
		if c := m.chunk.cursor.Chunk(); c.Min >= m.first && c.Max <= m.last {
			return m.chunk.cursor
		}
	}
	return nil
}

// single reports whether the series comes from one segment or source only.
func (m *Merger) single() bool { return len(m.all) == 1 }

// AppendTo appends the piece, which may have no points, to times and values.
// values is empty or of the piece's kind.
func (m *Merger) AppendTo(times []int64, values *codec.Column) ([]int64, error) {
	if m.chunk != nil {
		return m.chunk.cursor.Read(times, values, m.first, m.last)
	}
	values.Kind = m.values.Kind
	values.Append(m.values, 0, len(m.times))
	return append(times, m.times...), nil
}

// Points returns the piece, which may have no points. The slices are valid until
// the next call of Next.
func (m *Merger) Points() ([]int64, codec.Column, error) {
	if s := m.chunk; s != nil {
		if err := s.decode(); err != nil {
			return nil, codec.Column{}, err
		}
		m.chunk = nil
		m.times, m.values = s.take(len(s.times))
	}
	return m.times, m.values, nil
}
