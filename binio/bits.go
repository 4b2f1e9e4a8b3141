package binio

import "encoding/binary"

// BitWriter appends bit fields to a byte slice, least significant bit first.
// The zero value writes to a new slice.
type BitWriter struct {
	buf     []byte
	pending uint64
	used    uint // bits of pending, below 64
}

// NewBitWriter returns a writer that appends to dst.
func NewBitWriter(dst []byte) BitWriter { return BitWriter{buf: dst} }

// Write appends the low width bits of v. The width is at most 64.
func (w *BitWriter) Write(v uint64, width uint) {
	v &= 1<<width - 1
	w.pending |= v << (w.used & 63)
	w.used += width
	if w.used >= 64 {
		w.buf = binary.LittleEndian.AppendUint64(w.buf, w.pending)
		w.used -= 64
		w.pending = v >> (width - w.used)
	}
}

// Finish pads the last byte with zeros and returns the output. A later Write
// starts on the next byte.
func (w *BitWriter) Finish() []byte {
	for n := (w.used + 7) / 8; n > 0; n-- {
		w.buf = append(w.buf, byte(w.pending))
		w.pending >>= 8
	}
	w.pending, w.used = 0, 0
	return w.buf
}

// BitReader reads what a BitWriter wrote. Bits past the end read as zero, so a
// loop needs no check of its own: ask Err once, after it.
type BitReader struct {
	buf []byte
	pos uint64
}

// NewBitReader returns a reader at the first bit of b.
func NewBitReader(b []byte) BitReader { return BitReader{buf: b} }

// Read returns the next width bits. The width is at most 64.
func (r *BitReader) Read(width uint) uint64 {
	at, shift := r.pos>>3, uint(r.pos&7)
	r.pos += uint64(width)
	var window []byte
	if at+9 <= uint64(len(r.buf)) {
		window = r.buf[at : at+9]
	} else {
		var tail [9]byte
		copy(tail[:], r.buf[min(at, uint64(len(r.buf))):])
		window = tail[:]
	}
	v := binary.LittleEndian.Uint64(window)>>shift | uint64(window[8])<<1<<(63-shift)
	return v & (1<<width - 1)
}

// Err returns a *CorruptionError if the reader has passed the end of its input.
func (r *BitReader) Err() error {
	if r.pos > uint64(len(r.buf))*8 {
		return Corrupt("", int64(len(r.buf)), "bit stream ends early")
	}
	return nil
}
