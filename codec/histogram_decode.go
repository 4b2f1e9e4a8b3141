package codec

import (
	"bytes"
	"encoding/binary"

	"github.com/tsink/tsink-go/codec/internal/frame"
)

type histogramDecoder struct {
	histogramTable
	text []byte
	ends []int
}

func (d *Decoder) decodeHistograms(out [][]byte, in frame.Reader, n, from int) error {
	if d.histograms == nil {
		d.histograms = new(histogramDecoder)
	}
	t := d.histograms
	defer t.layouts.forget()
	in.Byte()
	layouts := in.Part()
	if err := d.readDictionary(&t.layouts, &layouts, n, from, len(out)); err != nil {
		return err
	}
	// A column takes at least two bytes.
	if !t.findColumns(min(maxCells/n-bucketColumns, in.Len()/2)) {
		return in.Corrupt("histogram layouts are malformed or have too many buckets")
	}
	t.rows, t.cells = len(out), t.cells[:0]
	for i := range t.columns() {
		t.cells = extend(t.cells, t.rows)
		if err := d.numbers.Part(t.column(i), &in, n, from); err != nil {
			return err
		}
	}
	t.text, t.ends = t.text[:0], t.ends[:0]
	for row := range out {
		if !t.enter(row) || len(t.text) > maxCopiedBytes {
			return in.Corrupt("histogram %d repeats a bucket or is too large", from+row)
		}
		t.text = t.appendRow(append(t.text, t.layouts.entries[t.layouts.indexes[row]]...), row)
		t.ends = append(t.ends, len(t.text))
	}
	memory, start := bytes.Clone(t.text), 0
	for row, end := range t.ends {
		out[row], start = memory[start:end:end], end
	}
	return in.Finish()
}

// appendRow appends what Histogram.AppendBinary writes after the layout.
func (t *histogramDecoder) appendRow(dst []byte, row int) []byte {
	dst = binary.LittleEndian.AppendUint64(append(dst, byte(*t.cell(hintColumn, row))), *t.cell(sumColumn, row))
	if t.row.Float {
		dst = binary.LittleEndian.AppendUint64(dst, *t.cell(floatCountColumn, row))
		dst = binary.LittleEndian.AppendUint64(dst, *t.cell(floatZeroColumn, row))
		for _, column := range t.places {
			dst = binary.LittleEndian.AppendUint64(dst, *t.cell(column, row))
		}
		return dst
	}
	zero := *t.cell(zeroColumn, row)
	total := *t.cell(countColumn, row) + zero
	for _, column := range t.places {
		total += *t.cell(column, row)
	}
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, total), zero)
	positive := spanned(t.row.PositiveSpans)
	for _, side := range [][]int{t.places[:positive], t.places[positive:]} {
		var last uint64
		for _, column := range side {
			count := *t.cell(column, row)
			dst, last = binary.AppendVarint(dst, int64(count-last)), count
		}
	}
	return dst
}
