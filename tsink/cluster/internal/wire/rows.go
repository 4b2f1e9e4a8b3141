package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
)

// AppendName encodes an identity as the bytes of which Identity.Hash is the hash.
func AppendName(dst []byte, id tsink.Identity) []byte {
	dst = append(dst, id.Metric...)
	for _, l := range id.Labels {
		dst = append(append(append(append(dst, 0xff), l.Name...), 0xff), l.Value...)
	}
	return dst
}

// CanonicalName returns, in buf, the name of labels as a caller gives them. Unless thorough,
// labels that are in order are not checked further, which every replica does anyway.
func CanonicalName(buf []byte, metric string, labels tsink.Labels, thorough bool) ([]byte, error) {
	ordered := !thorough
	for i := 0; ordered && i < len(labels); i++ {
		ordered = labels[i].Value != "" && (i == 0 || labels[i-1].Name < labels[i].Name)
	}
	if ordered {
		// A separator inside a string would make it another identity.
		if buf = AppendName(buf[:0], tsink.Identity{Metric: metric, Labels: labels}); bytes.Count(buf, []byte{0xff}) == 2*len(labels) {
			return buf, nil
		}
	}
	id, err := registry.NewIdentity(metric, labels)
	return AppendName(buf[:0], id), err
}

// ParseName is the inverse of AppendName. The labels go in buf.
func ParseName(name string, buf tsink.Labels) (id tsink.Identity) {
	var more bool
	id.Metric, name, more = strings.Cut(name, "\xff")
	for id.Labels = buf[:0]; more; {
		var l tsink.Label
		l.Name, name, _ = strings.Cut(name, "\xff")
		l.Value, name, more = strings.Cut(name, "\xff")
		id.Labels = append(id.Labels, l)
	}
	return id
}

// maxBlobBytes is the engine's limit, applied before a value takes room in the log.
const maxBlobBytes = 16 << 20

// Rows builds the data of a write's part, in which a name is spelled out only once.
// Idempotency keys cover these bytes, so the same rows must always give the same.
type Rows struct {
	Data  []byte
	last  int64
	names uint32
	known map[uint64]nameRef // by hash
}

// nameRef is the number of a name, and where it is in Data.
type nameRef struct{ number, start, end uint32 }

// Reset empties r, and keeps its memory.
func (r *Rows) Reset() {
	clear(r.known)
	*r = Rows{Data: r.Data[:0], known: r.known}
}

// Add appends a row, or refuses a value that no engine would take. The hash is the name's.
func (r *Rows) Add(name []byte, hash uint64, t int64, v tsink.Value) error {
	bits, blob := Split(v)
	if v.Kind() == 0 {
		return fmt.Errorf("%w: no value", tsink.ErrInvalid)
	} else if len(blob) > maxBlobBytes {
		return fmt.Errorf("%w: %s of %d bytes is over the limit of 16 MiB", tsink.ErrInvalid, v.Kind(), len(blob))
	}
	b := r.Data
	if s, ok := r.known[hash]; ok && bytes.Equal(b[s.start:s.end], name) {
		b = binary.AppendUvarint(b, uint64(s.number))
	} else {
		b = binio.AppendBytes(append(b, 0), name)
		if r.names++; r.known == nil {
			r.known = map[uint64]nameRef{}
		}
		r.known[hash] = nameRef{r.names, uint32(len(b) - len(name)), uint32(len(b))}
	}
	b = append(binary.AppendVarint(b, t-r.last), byte(v.Kind()))
	if r.last = t; v.Kind().Numeric() {
		r.Data = binary.LittleEndian.AppendUint64(b, bits)
	} else {
		r.Data = binio.AppendBytes(b, blob)
	}
	return nil
}

// Split returns the bits of a number, or the bytes of any other value.
func Split(v tsink.Value) (bits uint64, blob []byte) {
	switch v.Kind() {
	case tsink.KindFloat:
		bits = math.Float64bits(v.Float())
	case tsink.KindInt:
		bits = uint64(v.Int())
	case tsink.KindUint:
		bits = v.Uint()
	case tsink.KindBool:
		bits = uint64(v.Float())
	case tsink.KindString:
		blob = []byte(v.Text())
	case tsink.KindBytes:
		blob = v.Bytes()
	case tsink.KindHistogram:
		blob, _ = v.Histogram().AppendBinary(nil) // it was encoded once already
	}
	return bits, blob
}

// join is the inverse of Split. What makes no value gives the zero Value.
func join(kind tsink.Kind, bits uint64, blob []byte) (v tsink.Value) {
	switch kind {
	case tsink.KindFloat:
		return tsink.Float(math.Float64frombits(bits))
	case tsink.KindInt:
		return tsink.Int(int64(bits))
	case tsink.KindUint:
		return tsink.Uint(bits)
	case tsink.KindBool:
		return tsink.Bool(bits != 0)
	case tsink.KindString:
		return tsink.String(string(blob))
	case tsink.KindBytes:
		return tsink.Bytes(blob)
	case tsink.KindHistogram:
		if h := new(tsink.Histogram); h.UnmarshalBinary(blob) == nil {
			return tsink.Hist(h)
		}
	}
	return v
}

// EachRow visits the rows that Rows encoded. It has resolve turn each name into a series, once.
func EachRow[S any](data []byte, resolve func(name []byte) S, visit func(series S, t int64, v tsink.Value)) error {
	var t int64
	var room [256]S
	series, d := room[:0], binio.NewDecoder(data)
	for d.Len() > 0 {
		number := d.Uvarint()
		if number == 0 {
			series = append(series, resolve(d.Bytes()))
			number = uint64(len(series))
		} else if number > uint64(len(series)) {
			d.Fail("name %d of %d", number, len(series))
		}
		t += d.Varint()
		var v tsink.Value
		kind := tsink.Kind(d.Byte())
		if kind.Numeric() {
			v = join(kind, d.Uint64(), nil)
		} else {
			v = join(kind, 0, d.Bytes())
		}
		if d.Err() != nil {
			break
		} else if v.Kind() == 0 && kind != tsink.KindHistogram { // to refuse it would part this replica from newer ones
			return fmt.Errorf("%w: value of kind %d", binio.ErrVersion, kind)
		}
		visit(series[number-1], t, v)
	}
	return d.Err()
}

// AppendQuery encodes q.
func AppendQuery(dst []byte, q tsink.Query) []byte {
	dst = binary.AppendUvarint(binio.AppendString(dst, q.Metric), uint64(len(q.Matchers)))
	for _, m := range q.Matchers {
		dst = binio.AppendString(append(binio.AppendString(dst, m.Name), byte(m.Op)), m.Value)
	}
	first, last := q.Range.Bounds()
	var flags byte
	if q.Descending {
		flags |= 1
	}
	if q.Sorted {
		flags |= 2
	}
	return append(binary.AppendVarint(binary.AppendVarint(binary.AppendVarint(dst, first), last), int64(q.Limit)), flags)
}

// ParseQuery is the inverse of AppendQuery. The query does not alias data.
func ParseQuery(data []byte) (q tsink.Query, err error) {
	d := binio.NewDecoder(data)
	q.Metric = d.Text()
	for range d.Count(3) {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: d.Text(), Op: registry.MatchOp(d.Byte()), Value: d.Text()})
	}
	q.Range, q.Limit = tsink.Inclusive(d.Varint(), d.Varint()), int(d.Varint())
	flags := d.Byte()
	q.Descending, q.Sorted = flags&1 != 0, flags&2 != 0
	if err = d.Finish(); err == nil && flags > 3 {
		err = fmt.Errorf("%w: query with the flags %#x", binio.ErrVersion, flags)
	}
	return q, err
}
