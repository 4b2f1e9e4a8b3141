package segment

import (
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/index"
)

// Reader decodes columns. The zero value is ready.
type Reader struct {
	windows        []blockfile.Window // one for each column, which is read in order
	decoder        codec.Decoder
	present, blobs codec.Column
	text           []byte
}

// Read decodes column c of a zone into v, whose slices it reuses; the texts are new.
// Only the rows [from, to) are sure to be filled. Some row must have a value.
func (r *Reader) Read(v *column.Vector, s *Segment, c, zone, from, to int) error {
	for len(r.windows) <= c {
		r.windows = append(r.windows, blockfile.Window{})
	}
	k := s.columns[c].chunks[zone]
	data, err := r.windows[c].Read(s.file, k.offset, k.size)
	if err != nil {
		return err
	}
	v.Kind = s.columns[c].kind
	if err := r.decode(v, data, s.Zones[zone].Rows, k.nulls, from, to); err != nil {
		return s.file.Corrupt(k.offset, "column %d of zone %d: %v", c, zone, err)
	}
	return nil
}

func (r *Reader) decode(v *column.Vector, data []byte, rows, nulls, from, to int) error {
	d := binio.NewDecoder(data)
	if nulls > 0 {
		from, to = 0, rows-nulls
		r.present.Reset(codec.Bool)
		if err := r.decoder.Values(&r.present, d.Bytes(), rows, 0, rows); err != nil {
			return err
		}
	}
	if v.Dict = v.Dict[:0]; v.Kind == column.Text {
		if err := r.decodeDict(v, &d, rows); err != nil {
			return err
		}
	}
	nums := codec.Column{Kind: codecKind(v.Kind), Bits: slices.Grow(v.Nums[:0], rows)[:from]}
	if err := r.decoder.Values(&nums, d.Rest(), rows-nulls, from, to); err != nil {
		return err
	}
	v.Nums = slices.Grow(nums.Bits, rows-to)[:rows]
	if v.Kind == column.Text && slices.Max(v.Nums[from:to]) >= uint64(len(v.Dict)) {
		d.Fail("a text is not in the dictionary")
	}
	if nulls == 0 {
		v.Nulls = nil
	} else if !spread(v, r.present.Bits, rows-nulls) {
		d.Fail("the nulls do not match their count")
	}
	return d.Err()
}

func (r *Reader) decodeDict(v *column.Vector, d *binio.Decoder, rows int) error {
	n := upTo(d, rows, "texts")
	r.blobs.Reset(codec.String)
	if err := r.decoder.Values(&r.blobs, d.Bytes(), n, 0, n); err != nil {
		return err
	}
	r.text = r.text[:0]
	for _, b := range r.blobs.Blobs {
		r.text = append(r.text, b...)
	}
	all := string(r.text) // one allocation for the zone
	for _, b := range r.blobs.Blobs {
		v.Dict, all = append(v.Dict, all[:len(b)]), all[len(b):]
	}
	return nil
}

// spread moves the n values at the front of v to the rows that are present.
func spread(v *column.Vector, present []uint64, n int) bool {
	v.Nulls = slices.Grow(v.Nulls[:0], len(present))[:len(present)]
	for i := len(present) - 1; i >= 0; i-- {
		if v.Nulls[i] = present[i] == 0; v.Nulls[i] {
			v.Nums[i] = 0
		} else if n--; n >= 0 && n <= i {
			v.Nums[i] = v.Nums[n]
		} else {
			return false
		}
	}
	return n == 0
}

// Zone decodes all of a zone into new memory.
func (r *Reader) Zone(s *Segment, zone int) (*column.Zone, error) {
	z := &column.Zone{Bounds: s.Zones[zone], Columns: make([]column.Vector, len(s.columns))}
	for c := range z.Columns {
		if s.Nulls(c, zone) < z.Rows {
			if err := r.Read(&z.Columns[c], s, c, zone, 0, z.Rows); err != nil {
				return nil, err
			}
		}
	}
	return z, nil
}

// Verify checks every page, decodes every column, and checks that the directory and
// the indexes lead to the events.
func (s *Segment) Verify() error {
	if _, err := s.file.Verify(); err != nil {
		return err
	}
	var r Reader
	for i := range s.Zones {
		z, err := r.Zone(s, i)
		if err != nil {
			return err
		}
		var b column.Bounds
		for at, t := range z.Columns[column.Time].Nums {
			b.Add(int64(t), z.Columns[column.ID].Nums[at])
		}
		if b != z.Bounds {
			return s.file.Corrupt(-1, "zone %d spans %v, not %v", i, b, z.Bounds)
		}
		for c := range z.Columns {
			if err := s.verifyIndexes(c, i, z.Column(c)); err != nil {
				return err
			}
		}
	}
	return nil
}

// verifyIndexes looks up a sample of the values, since the bytes have a checksum and
// only a fault in their making is left to find.
func (s *Segment) verifyIndexes(c, zone int, v *column.Vector) error {
	for kind := range s.Catalog(c).All() {
		x, err := s.Index(c, kind)
		if err != nil {
			return err
		}
		for i := 0; v != nil && i < len(v.Nums); i += len(v.Nums)/8 + 1 {
			if !v.Null(i) && x.Narrow(1<<zone, index.NewProbe(v.Kind, column.Points(v.Key(i)))) == 0 {
				return s.file.Corrupt(-1, "the %s index of column %d misses a value of zone %d", kind, c, zone)
			}
		}
	}
	return nil
}
