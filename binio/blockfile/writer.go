package blockfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"
)

const writeBufferSize = 64 * PageSize

var errFinished = errors.New("block file is already finished")

// Writer writes one file. Its first error stops all writing and is returned by
// [Writer.Err] and [Writer.Finish].
type Writer struct {
	out  io.Writer
	salt uint64
	err  error
	done bool

	buf    []byte // whole pages not yet written, then the open page
	open   int    // bytes in the open page
	pages  int64  // pages closed
	hash   *xxhash.Digest
	summer pageSummer

	dirs    [sections]directoryBuilder
	scratch bytes.Buffer
}

// NewWriter starts a file on w. The magic is cut or padded with zeros to four
// bytes. The salt is not stored: [Open] must be given the same one.
func NewWriter(w io.Writer, magic string, version uint16, salt uint64) *Writer {
	var header [headerSize]byte
	copy(header[:magicSize], magic)
	binary.LittleEndian.PutUint16(header[magicSize:], version)
	writer := &Writer{out: w, salt: salt, hash: xxhash.New()}
	writer.Append(header[:])
	return writer
}

// Size returns the logical size so far, which is the offset that the next
// [Writer.Append] returns.
func (w *Writer) Size() int64 { return w.pages*pageData + int64(w.open) }

// Err returns the first error, so that a long job can stop early.
func (w *Writer) Err() error { return w.err }

// Append adds raw as it is and returns its logical offset, for [Window.Read].
func (w *Writer) Append(raw []byte) (offset int64) {
	if w.done && w.err == nil {
		w.err = errFinished
	}
	offset = w.Size()
	for len(raw) > 0 && w.err == nil {
		// Only more data shows that a full page is not the last.
		if w.open == pageData {
			w.closePage(false)
		}
		n := min(len(raw), pageData-w.open)
		w.buf = append(w.buf, raw[:n]...)
		w.open += n
		raw = raw[n:]
	}
	return offset
}

// AddBlock adds the next block of a section, 0 to 15, compressed if that makes
// it smaller. Sections and raw bytes may interleave. The key, which may be nil,
// goes in the section's directory; [Section.Search] needs ascending keys. A
// block holds up to 1 GiB. Neither slice is retained.
func (w *Writer) AddBlock(section int, key, data []byte) {
	if w.err == nil && (section < 0 || section >= sections) {
		w.err = fmt.Errorf("block file section %d is outside 0 to %d", section, sections-1)
	}
	if e := w.store(data); w.err == nil {
		w.dirs[section].add(e, key)
	}
}

// Finish writes the directories and the footer, and returns the physical size
// and the XXH64 of the whole file. It neither syncs nor closes it.
func (w *Writer) Finish() (size int64, hash uint64, err error) {
	var footer []byte
	for section := range w.dirs {
		if dir := &w.dirs[section]; dir.blocks > 0 {
			footer = w.store(dir.encode()).appendLengths(append(footer, byte(section)))
		}
	}
	w.Append(append(footer, byte(len(footer))))
	size = w.pages*PageSize + int64(w.open) + checksumSize
	if w.err == nil {
		w.closePage(true)
	}
	w.done = true
	if w.err != nil {
		return 0, 0, w.err
	}
	return size, w.hash.Sum64(), nil
}

func (w *Writer) store(data []byte) extent {
	if w.err == nil && len(data) > maxBlockSize {
		w.err = fmt.Errorf("block of %d bytes exceeds the limit of %d", len(data), maxBlockSize)
	}
	if w.err != nil {
		return extent{}
	}
	var stored []byte
	stored, w.err = compress(&w.scratch, data)
	return extent{offset: w.Append(stored), stored: uint32(len(stored)), raw: uint32(len(data))}
}

func (w *Writer) closePage(last bool) {
	sum := w.summer.sum(w.salt, w.pages, last, w.buf[len(w.buf)-w.open:])
	w.buf = binary.LittleEndian.AppendUint32(w.buf, sum)
	if !last {
		w.pages, w.open = w.pages+1, 0
	}
	if last || len(w.buf) >= writeBufferSize {
		_, _ = w.hash.Write(w.buf) // hashing cannot fail
		_, w.err = w.out.Write(w.buf)
		w.buf = w.buf[:0]
	}
}
