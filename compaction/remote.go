package compaction

import (
	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

// seriesSet is the series of a remote segment. The list holds it, so that planning,
// expiry and listing need not ask the bucket.
type seriesSet struct {
	ids     *roaring64.Bitmap
	encoded []byte // once, as every commit writes it
}

func newSeriesSet(ids *roaring64.Bitmap) seriesSet {
	if ids == nil {
		return seriesSet{}
	}
	return seriesSet{ids, segfmt.AppendIDs(nil, ids)}
}

func decodeSeriesSet(d *binio.Decoder) seriesSet {
	s := seriesSet{encoded: d.Bytes()}
	if len(s.encoded) > 0 {
		inner := binio.NewDecoder(s.encoded)
		if s.ids = segfmt.DecodeIDs(&inner); inner.Finish() != nil {
			d.Fail("malformed set of series")
		}
	}
	return s
}

// seriesAfterMove returns the set to list for s in another tier.
func (s *Segment) seriesAfterMove(tier uint8) seriesSet {
	if tier == 0 || s.series.ids != nil {
		return s.series
	}
	ids, _ := s.IDs() // without them the list says "unknown"
	return newSeriesSet(ids)
}

// IDs returns the series in the segment. The set is shared and must not be changed.
func (s *Segment) IDs() (*roaring64.Bitmap, error) {
	if s.series.ids != nil {
		return s.series.ids, nil
	}
	return s.Segment.IDs()
}

// HasIDs reports whether IDs can answer without reading a file.
func (s *Segment) HasIDs() bool { return s.series.ids != nil || s.Segment.HasIDs() }
