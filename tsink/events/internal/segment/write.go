package segment

import (
	"cmp"
	"encoding/binary"
	"io"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
)

// Row names an event in a list of zones.
type Row struct{ Zone, At int32 }

// Rows lists the events of zones from a time on, in the order they have there.
func Rows(zones []*column.Zone, since int64) []Row {
	var rows []Row
	for z, zone := range zones {
		for i, t := range zone.Columns[column.Time].Nums {
			if int64(t) >= since {
				rows = append(rows, Row{int32(z), int32(i)})
			}
		}
	}
	return rows
}

// SortByContext orders rows by context, time and arrival, which puts the events of
// one context into one zone or a few neighbours.
func SortByContext(zones []*column.Zone, rows []Row) {
	type group struct {
		name string
		next int // its size, then where its next row goes
	}
	var groups []group
	numbers, of := map[string]int32{}, make([]int32, len(rows))
	for i, r := range rows {
		v := &zones[r.Zone].Columns[column.Context]
		name := v.Dict[v.Nums[r.At]]
		g, ok := numbers[name]
		if !ok {
			g = int32(len(groups))
			numbers[name], groups = g, append(groups, group{name: name})
		}
		of[i] = g
		groups[g].next++
	}
	order := make([]*group, len(groups))
	for i := range groups {
		order[i] = &groups[i]
	}
	slices.SortFunc(order, func(a, b *group) int { return strings.Compare(a.name, b.name) })
	start := 0
	for _, g := range order {
		g.next, start = start, start+g.next
	}
	type entry struct {
		time int64
		id   uint64
		row  Row
	}
	entries := make([]entry, len(rows))
	for i, r := range rows {
		g, c := &groups[of[i]], zones[r.Zone].Columns
		entries[g.next] = entry{int64(c[column.Time].Nums[r.At]), c[column.ID].Nums[r.At], r}
		g.next++
	}
	start = 0
	for _, g := range order {
		slices.SortFunc(entries[start:g.next], func(a, b entry) int {
			return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.id, b.id))
		})
		start = g.next
	}
	for i, e := range entries {
		rows[i] = e.row
	}
}

// Layout says how to write a segment.
type Layout struct {
	Kinds    []column.Kind
	Indexes  []index.Kinds // for each column; nil for none
	ZoneRows int
	Level    codec.Level
}

// Write writes rows of zones, in that order, as a segment. There is at least one, and
// they fill at most index.MaxZones zones.
func Write(out io.Writer, salt uint64, l Layout, zones []*column.Zone, rows []Row) error {
	file := blockfile.NewWriter(out, magic, version, salt)
	w := chunkWriter{encoder: codec.Encoder{Level: l.Level}, codes: map[string]uint64{}}
	dir := directory{Zones: make([]column.Bounds, (len(rows)+l.ZoneRows-1)/l.ZoneRows)}
	for i, r := range rows {
		c := zones[r.Zone].Columns
		dir.Zones[i/l.ZoneRows].Add(int64(c[column.Time].Nums[r.At]), c[column.ID].Nums[r.At])
	}
	sources := make([]*column.Vector, len(zones))
	for c, kind := range l.Kinds {
		for z, zone := range zones {
			sources[z] = zone.Column(c)
		}
		var want index.Kinds
		if l.Indexes != nil {
			want = l.Indexes[c]
		}
		entry, indexes := columnEntry{kind: kind}, index.NewBuilder(kind, want)
		for part := range slices.Chunk(rows, l.ZoneRows) {
			w.gather(kind, sources, part)
			data := w.encode(kind)
			entry.chunks = append(entry.chunks, chunk{file.Append(data), len(data), len(part) - len(w.nums)})
			indexes.Add(w.values(kind))
			dir.RawBytes += int64(8*len(part) + len(w.text))
		}
		for k, data := range indexes.Finish(len(rows)) {
			entry.catalog |= k
			file.AddBlock(sectionIndexes, indexKey(c, k), data)
		}
		dir.columns = append(dir.columns, entry)
	}
	file.AddBlock(sectionDirectory, nil, dir.encode())
	_, _, err := file.Finish()
	return err
}

// chunkWriter holds one column of one zone.
type chunkWriter struct {
	encoder codec.Encoder
	present []uint64 // 0 or 1 for each row
	nums    []uint64 // of the rows that are present
	dict    []string
	codes   map[string]uint64

	text, part, out []byte
	blobs           [][]byte
}

func (w *chunkWriter) gather(kind column.Kind, sources []*column.Vector, rows []Row) {
	w.present, w.nums, w.dict, w.text = w.present[:0], w.nums[:0], w.dict[:0], w.text[:0]
	clear(w.codes)
	for _, r := range rows {
		v := sources[r.Zone]
		if v == nil || v.Null(int(r.At)) {
			w.present = append(w.present, 0)
			continue
		}
		n := v.Nums[r.At]
		if kind == column.Text {
			n = w.code(v.Dict[n])
		}
		w.present, w.nums = append(w.present, 1), append(w.nums, n)
	}
}

func (w *chunkWriter) code(s string) uint64 {
	code, ok := w.codes[s]
	if !ok {
		code = uint64(len(w.dict))
		w.codes[s], w.dict, w.text = code, append(w.dict, s), append(w.text, s...)
	}
	return code
}

func codecKind(k column.Kind) codec.Kind {
	if k == column.Float {
		return codec.Float
	}
	return codec.Int
}

func (w *chunkWriter) encode(kind column.Kind) []byte {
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
func (w *chunkWriter) values(kind column.Kind) *index.Values {
	if kind == column.Text {
		return &index.Values{Texts: w.dict}
	}
	for i, n := range w.nums {
		w.nums[i] = kind.Order(n)
	}
	return &index.Values{Nums: w.nums}
}
