package segment

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
)

// Layout says how to write a segment.
type Layout struct {
	Kinds    []column.Kind
	Indexes  []index.Kinds // for each column; nil for none
	ZoneRows int
	Level    codec.Level
	// ByContext clusters the events by context. Without it they keep their order.
	ByContext bool
}

// Write writes runs of events as a segment. They fill 1 to index.MaxZones zones.
func Write(out io.Writer, salt uint64, l Layout, runs []Run) error {
	w := writers.Get().(*writer)
	defer w.recycle()
	file := blockfile.NewWriter(out, magic, version, salt)
	w.encoder.Level = l.Level
	dir := directory{Zones: w.arrange(l, runs)}
	for c, kind := range l.Kinds {
		var want index.Kinds
		if l.Indexes != nil {
			want = l.Indexes[c]
		}
		all := &w.builtIn[min(c, column.Context)]
		if c >= column.Fields {
			all = &w.field
			all.fill(kind, c, runs)
		}
		w.local = append(w.local[:0], make([]uint32, len(all.Dict))...)
		entry, indexes := columnEntry{kind: kind}, index.NewBuilder(kind, want)
		for rows := range slices.Chunk(w.order, l.ZoneRows) {
			w.gather(&all.Vector, rows)
			data := w.encode(kind)
			entry.chunks = append(entry.chunks, chunk{file.Append(data), len(data), len(rows) - len(w.nums)})
			indexes.Add(w.values(kind))
			dir.RawBytes += int64(8*len(rows) + len(w.text))
		}
		for k, data := range indexes.Finish(len(w.order)) {
			entry.catalog |= k
			file.AddBlock(sectionIndexes, indexKey(c, k), data)
		}
		dir.columns = append(dir.columns, entry)
	}
	file.AddBlock(sectionDirectory, nil, dir.encode())
	_, _, err := file.Finish()
	return err
}

// writer is the memory that writing a segment needs.
type writer struct {
	builtIn [column.Fields]wholeColumn
	field   wholeColumn
	order   []int32 // the rows of the whole columns, as the segment has them

	// One column of one zone.
	encoder codec.Encoder
	present []uint64 // 0 or 1 for each row; empty if all are
	nums    []uint64 // of the rows that are present
	dict    []string
	local   []uint32 // for each text of the whole column, its place in dict plus one
	used    []uint64

	text, part, out []byte
	blobs           [][]byte
}

var writers = sync.Pool{New: func() any { return new(writer) }}

// recycle lets go of the texts, which would keep a memory table alive.
func (w *writer) recycle() {
	clear(w.dict[:cap(w.dict)])
	w.field.forgetTexts()
	w.builtIn[column.Context].forgetTexts()
	writers.Put(w)
}

func (w *writer) gather(all *column.Vector, rows []int32) {
	w.present, w.nums, w.dict, w.text, w.used = w.present[:0], w.nums[:0], w.dict[:0], w.text[:0], w.used[:0]
	for _, r := range rows {
		if all.Nulls != nil {
			if w.present = append(w.present, 0); all.Nulls[r] {
				continue
			}
			w.present[len(w.present)-1] = 1
		}
		w.nums = append(w.nums, all.Nums[r])
	}
	if all.Kind != column.Text {
		return
	}
	for i, n := range w.nums {
		if w.local[n] == 0 {
			w.dict, w.text, w.used = append(w.dict, all.Dict[n]), append(w.text, all.Dict[n]...), append(w.used, n)
			w.local[n] = uint32(len(w.dict))
		}
		w.nums[i] = uint64(w.local[n] - 1)
	}
	for _, n := range w.used {
		w.local[n] = 0
	}
}

func codecKind(k column.Kind) codec.Kind {
	if k == column.Float {
		return codec.Float
	}
	return codec.Int
}

func (w *writer) encode(kind column.Kind) []byte {
	if w.out = w.out[:0]; len(w.nums) == 0 {
		return nil
	}
	if len(w.nums) < len(w.present) {
		w.part = w.encoder.Values(w.part[:0], codec.Column{Kind: codec.Bool, Bits: w.present})
		w.out = binio.AppendBytes(w.out, w.part)
	}
	if kind == column.Text {
		w.blobs = w.blobs[:0]
		rest := w.text
		for _, s := range w.dict {
			w.blobs, rest = append(w.blobs, rest[:len(s)]), rest[len(s):]
		}
		w.part = w.encoder.Values(w.part[:0], codec.Column{Kind: codec.String, Blobs: w.blobs})
		w.out = binio.AppendBytes(binary.AppendUvarint(w.out, uint64(len(w.dict))), w.part)
	}
	w.out = w.encoder.Values(w.out, codec.Column{Kind: codecKind(kind), Bits: w.nums})
	return w.out
}

// values turns the chunk, once encoded, into what the indexes take.
func (w *writer) values(kind column.Kind) *index.Values {
	if kind == column.Text {
		return &index.Values{Texts: w.dict}
	}
	for i, n := range w.nums {
		w.nums[i] = kind.Order(n)
	}
	return &index.Values{Nums: w.nums}
}
