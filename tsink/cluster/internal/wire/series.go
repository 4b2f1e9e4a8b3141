package wire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink"
)

// chunkPoints is the most points in a chunk of an answer.
const chunkPoints = 8192

// The flags of a chunk.
const (
	flagContinued = 1 << iota
	flagInexact
)

// SeriesWriter streams series as compressed chunks.
type SeriesWriter struct {
	// Marks has it send Series.Inexact, which only a reader that asked for it understands.
	Marks bool

	w             io.Writer
	encoder       codec.Encoder
	column        codec.Column
	body, scratch []byte
}

// NewSeriesWriter returns a writer to w.
func NewSeriesWriter(w io.Writer) *SeriesWriter {
	return &SeriesWriter{w: w, encoder: codec.Encoder{Level: codec.Fast}}
}

// Write sends a series, which may have no points.
func (w *SeriesWriter) Write(s *tsink.Series) error {
	for from := 0; from == 0 || from < s.Len(); from += chunkPoints {
		to := min(s.Len(), from+chunkPoints)
		w.scratch = AppendName(w.scratch[:0], s.Identity)
		b := binio.AppendBytes(w.header(s, from > 0), w.scratch)
		if b = binary.AppendUvarint(b, uint64(to-from)); to > from {
			w.scratch = w.encoder.Times(w.scratch[:0], s.Timestamps[from:to])
			w.fill(s, from, to)
			b = w.encoder.Values(binio.AppendBytes(b, w.scratch), w.column)
		}
		binary.LittleEndian.PutUint64(b, uint64(len(b)-8))
		w.body = b
		if _, err := w.w.Write(b); err != nil {
			return err
		}
	}
	return nil
}

// header leaves room for the chunk's length.
func (w *SeriesWriter) header(s *tsink.Series, continued bool) []byte {
	var flags byte
	if s.Continued || continued {
		flags = flagContinued
	}
	b := binary.LittleEndian.AppendUint64(w.body[:0], 0)
	if !w.Marks || s.Inexact == nil {
		return append(b, flags, byte(s.Kind))
	}
	first, last := s.Inexact.Bounds()
	return binary.AppendVarint(binary.AppendVarint(append(b, flags|flagInexact, byte(s.Kind)), first), last)
}

func (w *SeriesWriter) fill(s *tsink.Series, from, to int) {
	c := &w.column
	c.Reset(s.Kind)
	for i := from; i < to; i++ {
		if s.Kind == tsink.KindFloat {
			c.Bits = append(c.Bits, math.Float64bits(s.Floats[i]))
		} else if bits, blob := Split(s.Value(i)); s.Kind.Numeric() {
			c.Bits = append(c.Bits, bits)
		} else {
			c.Blobs = append(c.Blobs, blob)
		}
	}
}

// ReadSeries visits what a SeriesWriter sent. The series is reused between calls.
func ReadSeries(from io.Reader, visit func(*tsink.Series) error) error {
	var (
		r       = bufio.NewReader(from)
		body    bytes.Buffer
		size    [8]byte
		s       tsink.Series
		decoder chunkDecoder
	)
	for {
		if _, err := io.ReadFull(r, size[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		body.Reset()
		if _, err := io.CopyN(&body, r, int64(binary.LittleEndian.Uint64(size[:]))); err != nil {
			return err
		}
		if err := decoder.decode(&s, body.Bytes()); err != nil {
			return err
		}
		if err := visit(&s); err != nil {
			return err
		}
	}
}

type chunkDecoder struct {
	codec.Decoder
	column codec.Column
}

func (c *chunkDecoder) decode(s *tsink.Series, body []byte) (err error) {
	d := binio.NewDecoder(body)
	s.Reset()
	flags := d.Byte()
	if flags > flagContinued|flagInexact {
		return fmt.Errorf("%w: chunk with the flags %#x", binio.ErrVersion, flags)
	}
	s.Continued, s.Kind, s.Inexact = flags&flagContinued != 0, tsink.Kind(d.Byte()), nil
	if flags&flagInexact != 0 {
		s.Inexact = new(tsink.Inclusive(d.Varint(), d.Varint()))
	}
	s.Identity = ParseName(d.Text(), s.Labels)
	n := d.Uvarint()
	if n > chunkPoints {
		d.Fail("a chunk of %d points", n)
	}
	if n == 0 || d.Err() != nil {
		return d.Finish()
	}
	if s.Timestamps, err = c.Times(s.Timestamps, d.Bytes(), int(n)); err != nil {
		return err
	}
	c.column.Reset(s.Kind)
	if err := c.Values(&c.column, d.Rest(), int(n), 0, int(n)); err != nil {
		return err
	}
	if s.Kind == tsink.KindFloat {
		for _, bits := range c.column.Bits {
			s.Floats = append(s.Floats, math.Float64frombits(bits))
		}
		return nil
	}
	times := s.Timestamps
	s.Timestamps = times[:0]
	for i, bits := range c.column.Bits {
		s.Add(times[i], join(c.column.Kind, bits, nil))
	}
	for i, blob := range c.column.Blobs {
		v := join(c.column.Kind, 0, blob)
		if v.Kind() == 0 {
			return binio.Corrupt("answer", -1, "a histogram of %s does not parse", s.Identity)
		}
		s.Add(times[i], v)
	}
	return nil
}
