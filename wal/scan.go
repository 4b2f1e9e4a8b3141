package wal

import (
	"bytes"
	"errors"

	"github.com/tsink/tsink-go/binio"
)

// A payload full of false frame headers could make the search for the next
// frame quadratic. Once the checksummed bytes pass searchBudget times the file's
// size, only frames of at most cheapFrame bytes are tried after a miss.
const (
	searchBudget = 16
	cheapFrame   = 4 << 10
)

// scanned is what recovery finds in one file.
type scanned struct {
	id     uint64
	header header
	intact bool   // the header is
	spans  []span // every valid record
	synced uint64 // the furthest any part of the file says the log was synced
	size   int64
	used   int64 // size without trailing zeros, but covering all spans
}

// scan finds every valid record of a file with a sequence below limit. It looks
// past bad bytes, because only later frames can show that those were synced.
func (l *Log) scan(r *reader, id, limit uint64) (*scanned, error) {
	if err := r.open(l, id); err != nil {
		return nil, err
	}
	f := &scanned{id: id, size: r.limit}
	h, err := r.header()
	if err != nil && !errors.Is(err, binio.ErrCorrupt) {
		return nil, err
	}
	f.header, f.intact, f.synced = h, err == nil, h.synced

	r.summed = 0
	next := h.first
	for offset, maxFrame := int64(fileHeaderSize), uint32(maxFramePayload); offset < f.size; {
		e, ok, err := r.record(offset, maxFrame)
		if err != nil {
			return nil, err
		}
		if !ok {
			if r.summed > searchBudget*f.size {
				maxFrame = cheapFrame
			}
			if offset, err = r.seekMagic(offset + 1); err != nil {
				return nil, err
			}
			continue
		}
		if e.Seq >= next && e.Seq < limit {
			f.add(offset, e)
		}
		// Past the limit too, or a record kept after it would shield it from being cut off.
		next = max(next, e.Seq+1)
		offset, maxFrame = e.end, maxFramePayload
	}
	f.used, err = r.usedSize(endOf(f.spans))
	return f, err
}

func (f *scanned) add(offset int64, e entry) {
	f.synced = max(f.synced, e.synced)
	if n := len(f.spans); n > 0 && f.spans[n-1].end == offset && f.spans[n-1].last+1 == e.Seq {
		f.spans[n-1].last, f.spans[n-1].end = e.Seq, e.end
		return
	}
	f.spans = append(f.spans, span{seqRange{e.Seq, e.Seq}, offset, e.end})
}

// overrides returns the sequence from which on records of older files are stale.
func (f *scanned) overrides() uint64 {
	switch {
	case f.intact && f.header.fate == fateVoid:
		return f.header.synced + 1
	case f.intact:
		return f.header.first
	case len(f.spans) > 0:
		return f.spans[0].first
	}
	return maxSeq + 1
}

// seekMagic returns the offset of the next frame magic, or the end of the file.
func (r *reader) seekMagic(offset int64) (int64, error) {
	for {
		b, err := r.peek(offset, frameHeaderSize)
		if len(b) < frameHeaderSize {
			return r.limit, err
		}
		if i := bytes.Index(b, []byte(frameMagic)); i >= 0 {
			return offset + int64(i), nil
		}
		offset += int64(len(b) - len(frameMagic) + 1)
	}
}

// usedSize returns where the file's trailing zeros begin, or from if that is later.
func (r *reader) usedSize(from int64) (int64, error) {
	used := from
	for from < r.limit {
		b, err := r.peek(from, 1)
		if err != nil {
			return 0, err
		}
		if n := len(bytes.TrimRight(b, "\x00")); n > 0 {
			used = from + int64(n)
		}
		from += int64(len(b))
	}
	return used, nil
}
