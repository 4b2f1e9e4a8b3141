package wal

import (
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const readAhead = 256 << 10

// reader reads the frames of one file at a time through a reused window, which
// grows only to the largest frame.
type reader struct {
	src   vfs.Reader
	path  string
	salt  salt
	limit int64 // nothing is read past it, so the window never holds bytes that may change

	window []byte
	start  int64  // of window in the file
	joined []byte // a record of several frames
	summed int64  // payload bytes checksummed so far
}

// open turns to a file, all of which may be read.
func (r *reader) open(l *Log, id uint64) error {
	r.close()
	r.path = l.path(id)
	src, err := l.opt.FS.Open(r.path)
	if errors.Is(err, fs.ErrNotExist) {
		return binio.Corrupt(r.path, 0, "log file is missing")
	}
	if err != nil {
		return err
	}
	r.src, r.limit = src, src.Size()
	r.salt = salt{owner: l.opt.Owner, file: id}
	r.window, r.start = r.window[:0], 0
	return nil
}

func (r *reader) close() {
	if r.src != nil {
		_ = r.src.Close() // it was only read
		r.src = nil
	}
}

// peek returns the bytes from offset on: at least n, unless limit comes first.
// They are valid until the next peek.
func (r *reader) peek(offset int64, n int) ([]byte, error) {
	left := r.limit - offset
	if left <= 0 {
		return nil, nil
	}
	if offset >= r.start && offset+min(int64(n), left) <= r.start+int64(len(r.window)) {
		return r.window[offset-r.start:], nil
	}
	size := int(min(int64(max(n, readAhead)), left))
	r.window, r.start = slices.Grow(r.window[:0], size), offset
	got, err := r.src.ReadAt(r.window[:size], offset)
	if got < size {
		if err == nil || errors.Is(err, io.EOF) {
			err = binio.Corrupt(r.path, offset+int64(got), "log file is cut short")
		}
		return nil, err
	}
	r.window = r.window[:size]
	return r.window, nil
}

func (r *reader) header() (header, error) {
	b, err := r.peek(0, fileHeaderSize)
	if err != nil {
		return header{}, err
	}
	return parseHeader(r.path, b[:min(len(b), fileHeaderSize)], r.salt.owner, r.salt.file)
}

// frame reads the frame at offset, if a valid one of at most maxSize is there.
func (r *reader) frame(offset int64, maxSize uint32) (f frame, payload []byte, ok bool, err error) {
	b, err := r.peek(offset, frameHeaderSize)
	if len(b) < frameHeaderSize {
		return f, nil, false, err
	}
	f, ok = parseFrame(b)
	if !ok || f.size > maxSize || int64(f.size) > r.limit-offset-frameHeaderSize {
		return f, nil, false, nil
	}
	n := frameHeaderSize + int(f.size)
	if b, err = r.peek(offset, n); err != nil {
		return f, nil, false, err
	}
	payload = b[frameHeaderSize:n:n]
	r.summed += int64(f.size)
	return f, payload, r.salt.sum(binio.Checksum(payload), b, offset) == le.Uint32(b[frameSumOffset:]), nil
}

// entry is a record and where it lies.
type entry struct {
	Record
	synced uint64
	end    int64
}

// record reads the record at offset, if all its frames are valid.
func (r *reader) record(offset int64, maxFrame uint32) (e entry, ok bool, err error) {
	f, payload, ok, err := r.frame(offset, maxFrame)
	if !ok || f.flags&flagContinued != 0 {
		return e, false, err
	}
	e = entry{Record{f.seq, f.typ, payload}, f.synced, offset + frameHeaderSize + int64(f.size)}
	if f.flags&flagMore == 0 {
		return e, true, nil
	}
	r.joined = append(r.joined[:0], payload...)
	for f.flags&flagMore != 0 {
		f, payload, ok, err = r.frame(e.end, maxFrame)
		if !ok || f.flags&flagContinued == 0 || f.seq != e.Seq {
			return e, false, err
		}
		r.joined = append(r.joined, payload...)
		e.end += frameHeaderSize + int64(f.size)
	}
	e.Data = r.joined
	return e, true, nil
}

// expect reads a record that is known to lie at offset.
func (r *reader) expect(offset int64, seq uint64) (entry, error) {
	e, ok, err := r.record(offset, maxFramePayload)
	if err == nil && (!ok || e.Seq != seq) {
		err = binio.Corrupt(r.path, offset, "record %d is damaged", seq)
	}
	return e, err
}

// each calls visit for the records of a span, from its first to last.
func (r *reader) each(s span, visit func(entry) error) error {
	r.limit = s.end
	for seq, offset := s.first, s.start; seq <= s.last; seq++ {
		e, err := r.expect(offset, seq)
		if err != nil {
			return err
		}
		if err := visit(e); err != nil {
			return err
		}
		offset = e.end
	}
	return nil
}

// copyTo writes the bytes [from, to) of the file to w, shifted to start at offset at.
func (r *reader) copyTo(w io.WriterAt, at, from, to int64) error {
	r.limit = max(r.limit, to)
	for from < to {
		b, err := r.peek(from, 1)
		if err != nil {
			return err
		}
		b = b[:min(int64(len(b)), to-from)]
		if _, err := w.WriteAt(b, at); err != nil {
			return err
		}
		at += int64(len(b))
		from += int64(len(b))
	}
	return nil
}
