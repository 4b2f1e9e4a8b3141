package binio

import "encoding/binary"

// Decoder reads values from a byte slice. After the first failure every method
// returns zero values and [Decoder.Err] returns a *[CorruptionError] holding the
// offset of the value that could not be read. Fixed-width integers are little
// endian.
type Decoder struct {
	buf []byte // cut at off on failure, so that fast paths need not test err
	off int
	err error
}

// NewDecoder returns a Decoder at the start of b. It does not copy b.
func NewDecoder(b []byte) Decoder { return Decoder{buf: b} }

// Len returns the number of unread bytes, or 0 after a failure.
func (d *Decoder) Len() int { return len(d.buf) - d.off }

// Offset returns the number of bytes read.
func (d *Decoder) Offset() int { return d.off }

// Err returns the first failure.
func (d *Decoder) Err() error { return d.err }

// Fail records a failure at the current offset, unless there is one already.
func (d *Decoder) Fail(format string, args ...any) {
	if d.err == nil {
		d.err = Corrupt("", int64(d.off), format, args...)
		d.buf = d.buf[:d.off]
	}
}

// Finish returns the first failure, counting unread bytes as one.
func (d *Decoder) Finish() error {
	if n := d.Len(); n > 0 {
		d.Fail("%d unexpected bytes at the end", n)
	}
	return d.err
}

// Take returns the next n bytes, aliasing the input.
func (d *Decoder) Take(n int) []byte {
	if d.err != nil {
		return nil
	}
	if n < 0 || n > d.Len() {
		d.Fail("need %d bytes, have %d", n, d.Len())
		return nil
	}
	d.off += n
	return d.buf[d.off-n : d.off : d.off]
}

// Rest consumes and returns all unread bytes, aliasing the input.
func (d *Decoder) Rest() []byte { return d.Take(d.Len()) }

// Byte reads one byte.
func (d *Decoder) Byte() byte {
	if d.off < len(d.buf) {
		d.off++
		return d.buf[d.off-1]
	}
	d.Fail("need 1 byte, have 0")
	return 0
}

// Uint16 reads two bytes.
func (d *Decoder) Uint16() uint16 {
	if b := d.Take(2); b != nil {
		return binary.LittleEndian.Uint16(b)
	}
	return 0
}

// Uint32 reads four bytes.
func (d *Decoder) Uint32() uint32 {
	if b := d.Take(4); b != nil {
		return binary.LittleEndian.Uint32(b)
	}
	return 0
}

// Uint64 reads eight bytes.
func (d *Decoder) Uint64() uint64 {
	if b := d.Take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Uvarint reads what binary.AppendUvarint wrote.
func (d *Decoder) Uvarint() uint64 {
	if d.off < len(d.buf) && d.buf[d.off] < 0x80 {
		d.off++
		return uint64(d.buf[d.off-1])
	}
	v, n := binary.Uvarint(d.buf[d.off:])
	switch {
	case n > 0:
		d.off += n
		return v
	case n == 0:
		d.Fail("varint is cut short")
	default:
		d.Fail("varint overflows 64 bits")
	}
	return 0
}

// Varint reads what binary.AppendVarint wrote.
func (d *Decoder) Varint() int64 { return UnZigZag(d.Uvarint()) }

// Count reads, as a uvarint, the number of items that follow. It fails if the
// unread bytes cannot hold that many of minBytesEach (at least 1) bytes, so the
// result is safe to allocate by.
func (d *Decoder) Count(minBytesEach int) int {
	start := d.off
	n := d.Uvarint()
	room := d.Len()
	if minBytesEach > 1 {
		room /= minBytesEach
	}
	if n > uint64(room) {
		d.off = start
		d.Fail("length %d exceeds the %d that the input has room for", n, room)
		return 0
	}
	return int(n)
}

// Bytes reads what [AppendBytes] wrote, aliasing the input.
func (d *Decoder) Bytes() []byte { return d.Take(d.Count(1)) }

// Text reads what [AppendString] wrote, as a copy.
func (d *Decoder) Text() string { return string(d.Bytes()) }
