package blockfile

import (
	"math"
	"slices"
)

const (
	maxReadAhead = 32 // pages

	// A larger buffer is given up by the first read that does not need it.
	maxIdleWindow = 1 << 20
)

// Window reads raw bytes from block files. It keeps the pages it last verified,
// so neighbouring reads are free, and reads ahead for as long as access is
// sequential. The zero value is ready. It serves one goroutine and any number of
// files.
type Window struct {
	file   *File
	start  int64  // logical offset of data, at a page boundary
	data   []byte // verified, without checksums
	streak int    // consecutive refills that carried on where data ended
	summer pageSummer
}

// Read returns n bytes at a logical offset. They are valid until the next Read
// and must not be modified. A range outside the file counts as corruption,
// since offsets come from stored data. Damage in pages that the range does not
// touch never fails it.
func (w *Window) Read(f *File, offset int64, n int) ([]byte, error) {
	if size := f.logicalSize(); offset < 0 || n < 0 || int64(n) > size-offset {
		return nil, f.Corrupt(min(offset, size), "%d bytes at logical offset %d lie outside the file's %d", n, offset, size)
	}
	if n == 0 {
		return []byte{}, nil
	}
	if end := offset + int64(n); w.file != f || offset < w.start || end > w.end() {
		if err := w.fill(f, offset/pageData, (end-1)/pageData+1); err != nil {
			return nil, err
		}
	}
	at := int(offset - w.start)
	return w.data[at : at+n : at+n], nil
}

func (w *Window) end() int64 { return w.start + int64(len(w.data)) }

// fill makes the window hold at least pages [first, limit).
func (w *Window) fill(f *File, first, limit int64) error {
	start := first * pageData
	var kept []byte
	if w.file == f && w.start <= start && start <= w.end() {
		kept = w.data[start-w.start:]
		w.streak++
	} else {
		w.streak = 0
	}
	// One step forward is just a value that straddles pages.
	var ahead int64
	if w.streak > 1 {
		ahead = min(int64(1)<<min(w.streak-1, 16), maxReadAhead)
	}
	next := first + int64(len(kept)/pageData)
	size := int64(len(kept)) + min((limit+ahead)*PageSize, f.size) - next*PageSize
	if size > math.MaxInt {
		return f.Corrupt(start, "range of %d bytes is too large for this platform", size)
	}
	buf := w.buffer(int(size))
	filled := copy(buf, kept)
	pages := buf[filled:]
	valid, err := f.readPages(&w.summer, pages, next)
	for i := range valid {
		page := pages[i*PageSize : min((i+1)*PageSize, len(pages))]
		filled += copy(buf[filled:], page[:len(page)-checksumSize])
	}
	w.file, w.start, w.data = f, start, buf[:filled]
	if next+int64(valid) < limit {
		return err
	}
	return nil
}

func (w *Window) buffer(size int) []byte {
	if have := cap(w.data); size <= have && (have <= maxIdleWindow || size > have/4) {
		return w.data[:size]
	}
	return slices.Grow([]byte(nil), size)[:size]
}
