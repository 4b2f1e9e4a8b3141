package promql

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/tsink/tsink-go/tsink"
)

// series is a series, or a piece of one, as the reference engine reads it.
type series struct {
	labels  labels.Labels
	origin  int64 // the store's timestamp of the first point, which orders pieces
	times   []int64
	floats  []float64 // one for each time
	natives []native  // none, or one for each time once finished
}

// add appends a copy of c, unless it holds strings or bytes.
func (s *series) add(c *tsink.Column, p tsink.Precision) {
	switch {
	case len(c.Timestamps) == 0:
		return
	case c.Kind.Numeric():
		s.floats = appendFloats(s.floats, c)
	case c.Kind == tsink.KindHistogram:
		s.padNatives()
		for _, h := range c.Histograms {
			ints, floats := ToHistogram(h)
			s.natives, s.floats = append(s.natives, native{ints, floats}), append(s.floats, 0)
		}
	default:
		return
	}
	if len(s.times) == 0 {
		s.origin = c.Timestamps[0]
	}
	s.times = appendMillis(s.times, c.Timestamps, p)
}

// join appends the next piece.
func (s *series) join(next *series) {
	if len(next.natives) > 0 {
		s.padNatives()
		s.natives = append(s.natives, next.natives...)
	}
	s.times, s.floats = append(s.times, next.times...), append(s.floats, next.floats...)
}

func (s *series) padNatives() {
	s.natives = append(s.natives, make([]native, len(s.times)-len(s.natives))...)
}

// finish follows the last piece, and leaves one sample in each millisecond.
func (s *series) finish() {
	from := firstRepeat(s.times)
	if len(s.natives) > 0 {
		if s.padNatives(); from >= 0 {
			s.natives = keepLast(s.natives, s.times, from)
		}
	}
	if from >= 0 {
		s.floats = keepLast(s.floats, s.times, from)
		s.times = keepLast(s.times, s.times, from)
	}
}

func (s *series) startsWithCounter() bool { return len(s.natives) > 0 && s.natives[0].isCounter() }

// sizeOf estimates the bytes that c takes as part of a series.
func sizeOf(c *tsink.Column) int64 {
	const sample, header = 16, 256
	n := int64(len(c.Timestamps)) * sample
	if c.Kind == tsink.KindHistogram {
		for _, h := range c.Histograms {
			n += header + 8*int64(len(h.PositiveBuckets)+len(h.NegativeBuckets)+len(h.PositiveFloatBuckets)+len(h.NegativeFloatBuckets))
		}
	}
	return n
}

func (s *series) compare(o *series) int {
	return cmp.Or(labels.Compare(s.labels, o.labels), cmp.Compare(s.origin, o.origin))
}

func (s *series) Labels() labels.Labels { return s.labels }

func (s *series) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = new(iterator)
	}
	*it = iterator{series: s, at: -1}
	return it
}

// iterator hands out copies of histograms, because the engine changes them in place.
type iterator struct {
	series *series
	at     int
	err    error
}

func (it *iterator) kind() chunkenc.ValueType {
	switch s := it.series; {
	case it.at >= len(s.times):
		return chunkenc.ValNone
	case len(s.natives) == 0:
	case s.natives[it.at].ints != nil:
		return chunkenc.ValHistogram
	case s.natives[it.at].floats != nil:
		return chunkenc.ValFloatHistogram
	}
	return chunkenc.ValFloat
}

func (it *iterator) Next() chunkenc.ValueType {
	it.at = min(it.at+1, len(it.series.times))
	return it.kind()
}

// millis keeps go vet from taking Seek for that of an io.Seeker.
type millis = int64

func (it *iterator) Seek(t millis) chunkenc.ValueType {
	it.at = max(it.at, 0)
	ahead, _ := slices.BinarySearch(it.series.times[it.at:], t)
	it.at += ahead
	return it.kind()
}

func (it *iterator) At() (int64, float64) { return it.AtT(), it.series.floats[it.at] }
func (it *iterator) AtT() int64           { return it.series.times[it.at] }
func (it *iterator) AtST() int64          { return 0 }
func (it *iterator) Err() error           { return it.err }

func (it *iterator) AtHistogram(to *histogram.Histogram) (int64, *histogram.Histogram) {
	h := it.series.natives[it.at].ints
	if to == nil {
		return it.AtT(), h.Copy()
	}
	h.CopyTo(to)
	return it.AtT(), to
}

func (it *iterator) AtFloatHistogram(to *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	return it.AtT(), it.series.natives[it.at].copyFloats(to)
}
