package codec

import (
	"bytes"
	"math"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/numeric"
)

// A chunk of histograms is stored as a table with a column for each field and
// each bucket, so that every counter is compressed along time. A bucket keeps
// its column while others come and go, and holds zero where it is absent.
const (
	hintColumn = iota
	sumColumn
	countColumn // what the buckets leave unexplained, most often nothing
	zeroColumn
	floatCountColumn
	floatZeroColumn
	bucketColumns

	// maxCells bounds the table. A larger one is stored as plain blobs.
	maxCells = 8 << 20
)

// bucketKey identifies a bucket: float or not, schema, sign, then index.
type bucketKey uint64

const floatKey bucketKey = 1 << 63

// appendKeys appends the keys of h's buckets, the positive ones first.
func (h *Histogram) appendKeys(dst []bucketKey) []bucketKey {
	base := bucketKey(uint16(h.Schema)) << 33
	if h.Float {
		base |= floatKey
	}
	for sign, spans := range [][]Span{h.PositiveSpans, h.NegativeSpans} {
		index := uint32(1 << 31) // keeps negative indexes in order
		for _, s := range spans {
			index += uint32(s.Offset)
			for range s.Length {
				dst = append(dst, base|bucketKey(sign)<<32|bucketKey(index))
				index++
			}
		}
	}
	return dst
}

// histogramTable is what encoder and decoder both derive from the layouts.
type histogramTable struct {
	layouts blobDictionary
	keys    []bucketKey // of the bucket columns, sorted
	cells   []uint64    // column after column
	rows    int

	row     Histogram
	rowKeys []bucketKey
	places  []int // the columns of row's buckets
}

func (t *histogramTable) column(i int) []uint64 { return t.cells[i*t.rows:][:t.rows] }

func (t *histogramTable) cell(column, row int) *uint64 { return &t.cells[column*t.rows+row] }

func (t *histogramTable) columns() int { return bucketColumns + len(t.keys) }

func (t *histogramTable) isFloat(column int) bool {
	if column >= bucketColumns {
		return t.keys[column-bucketColumns]&floatKey != 0
	}
	return column == sumColumn || column >= floatCountColumn
}

// loadLayout sets t.row and t.rowKeys from a layout of at most limit buckets.
func (t *histogramTable) loadLayout(layout []byte, limit int) bool {
	in := binio.NewDecoder(layout)
	t.row.parseLayout(&in)
	if in.Finish() != nil || spanned(t.row.PositiveSpans)+spanned(t.row.NegativeSpans) > uint64(limit) {
		return false
	}
	t.rowKeys = t.row.appendKeys(t.rowKeys[:0])
	return true
}

// findColumns collects the keys of all layouts. It reports false if a layout is
// malformed or there are over limit keys.
func (t *histogramTable) findColumns(limit int) bool {
	t.keys = t.keys[:0]
	distinct := 0
	for i, layout := range t.layouts.entries {
		if !t.loadLayout(layout, limit) {
			return false
		}
		t.keys = append(t.keys, t.rowKeys...)
		if len(t.keys) > 2*distinct || i == len(t.layouts.entries)-1 {
			slices.Sort(t.keys)
			t.keys = slices.Compact(t.keys)
			if distinct = len(t.keys); distinct > limit {
				return false
			}
		}
	}
	return true
}

// enter makes t.places, and the layout in t.row, those of a row. It reports
// false if two of its buckets have one index.
func (t *histogramTable) enter(row int) bool {
	indexes := t.layouts.indexes
	if row > 0 && indexes[row] == indexes[row-1] {
		return true
	}
	t.loadLayout(t.layouts.entries[indexes[row]], maxCells)
	t.places = t.places[:0]
	for _, key := range t.rowKeys {
		at, _ := slices.BinarySearch(t.keys, key)
		t.places = append(t.places, bucketColumns+at)
	}
	return slices.IsSorted(t.rowKeys) && len(slices.Compact(t.rowKeys)) == len(t.places)
}

type histogramEncoder struct {
	histogramTable
	rowLayouts [][]byte
	canonical  []byte
}

// appendHistograms appends blobs as a table if they all are histograms that the
// table gives back byte for byte.
func (e *Encoder) appendHistograms(dst []byte, blobs [][]byte) []byte {
	if e.histograms == nil {
		e.histograms = new(histogramEncoder)
	}
	t := e.histograms
	defer func() { t.layouts.forget(); clear(t.rowLayouts) }()
	if len(blobs) < 2 || totalBytes(blobs) > maxCopiedBytes || !t.load(blobs) {
		return e.appendBlobs(dst, blobs, false)
	}
	start := len(dst)
	dst, layouts := frame.Open(append(dst, numeric.Histograms))
	dst = frame.Close(e.appendDictionary(dst, &t.layouts), layouts)
	for i := range t.columns() {
		if t.isFloat(i) {
			out, at := frame.Open(dst)
			dst = frame.Close(e.numbers.Floats(out, t.column(i)), at)
		} else {
			dst = e.appendIntegers(dst, t.column(i))
		}
	}
	// A few rows do not repay the header of each column.
	if middle := len(dst); int64(middle-start)*2 > totalBytes(blobs) {
		return frame.Shorter(e.appendBlobs(dst, blobs, false), start, middle)
	}
	return dst
}

func (t *histogramEncoder) load(blobs [][]byte) bool {
	t.rowLayouts = t.rowLayouts[:0]
	for _, blob := range blobs {
		in := binio.NewDecoder(blob)
		t.row.parseLayout(&in)
		t.rowLayouts = append(t.rowLayouts, blob[:in.Offset()])
	}
	t.layouts.build(t.rowLayouts)
	t.rows = len(blobs)
	if !t.findColumns(maxCells/t.rows - bucketColumns) {
		return false
	}
	t.cells = extend(t.cells[:0], t.columns()*t.rows)
	clear(t.cells)
	for row, blob := range blobs {
		if !t.enter(row) || t.row.parse(blob) != nil {
			return false
		}
		// Varints have padded spellings, which the table would not keep.
		if t.canonical, _ = t.row.AppendBinary(t.canonical[:0]); !bytes.Equal(t.canonical, blob) {
			return false
		}
		t.store(row)
	}
	return true
}

func (t *histogramEncoder) store(row int) {
	h, places := &t.row, t.places
	*t.cell(hintColumn, row), *t.cell(sumColumn, row) = uint64(h.ResetHint), math.Float64bits(h.Sum)
	*t.cell(floatCountColumn, row), *t.cell(floatZeroColumn, row) = math.Float64bits(h.FloatCount), math.Float64bits(h.FloatZeroCount)
	for _, side := range [][]float64{h.PositiveFloatBuckets, h.NegativeFloatBuckets} {
		for i, count := range side {
			*t.cell(places[i], row) = math.Float64bits(count)
		}
		places = places[len(side):]
	}
	unexplained := h.Count - h.ZeroCount
	for _, side := range [][]int64{h.PositiveBuckets, h.NegativeBuckets} {
		var count uint64
		for i, delta := range side {
			count += uint64(delta)
			*t.cell(places[i], row), unexplained = count, unexplained-count
		}
		places = places[len(side):]
	}
	*t.cell(countColumn, row), *t.cell(zeroColumn, row) = unexplained, h.ZeroCount
}
