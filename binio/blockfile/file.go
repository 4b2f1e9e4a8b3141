package blockfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
)

// privateCacheSize is the budget of a file that was opened without a cache.
const privateCacheSize = 1 << 20

// File is a block file open for reading.
type File struct {
	r     io.ReaderAt
	name  string
	salt  uint64
	size  int64 // physical
	pages int64

	bodyEnd int64 // logical; the directories start here
	dirs    [sections]extent

	cache *Cache
	owner cacheOwner
}

// Open checks the header and the footer of the size bytes in r, in at most two
// reads. The name is for errors. A version above maxVersion gives
// binio.ErrVersion. With a nil cache the file keeps up to 1 MiB of blocks itself.
func Open(r io.ReaderAt, size int64, name, magic string, maxVersion uint16, salt uint64, cache *Cache) (*File, error) {
	if cache == nil {
		cache = NewCache(privateCacheSize)
	}
	f := &File{r: r, name: name, salt: salt, size: size, pages: (size-1)/PageSize + 1, cache: cache}
	if size <= headerSize+checksumSize || size-(f.pages-1)*PageSize <= checksumSize {
		return nil, binio.Corrupt(name, max(size, 0), "file is cut short")
	}
	var w Window
	if err := f.readHeader(&w, magic, maxVersion); err != nil {
		return nil, err
	}
	if err := f.readFooter(&w); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *File) logicalSize() int64 { return f.size - f.pages*checksumSize }

func (f *File) readHeader(w *Window, magic string, maxVersion uint16) error {
	header, err := w.Read(f, 0, headerSize)
	if err != nil {
		return err
	}
	d := binio.NewDecoder(header)
	if got := d.Take(magicSize); [magicSize]byte(got) != paddedMagic(magic) {
		return f.Corrupt(0, "magic is %q, want %q", got, magic)
	}
	if version := d.Uint16(); version > maxVersion {
		return fmt.Errorf("%s: %w: version %d, this release reads up to %d", f.name, binio.ErrVersion, version, maxVersion)
	}
	if flags := d.Uint16(); flags != 0 {
		return fmt.Errorf("%s: %w: unknown flags %#x", f.name, binio.ErrVersion, flags)
	}
	return nil
}

func (f *File) readFooter(w *Window) error {
	end := f.logicalSize()
	n := min(end-headerSize, maxFooterSize)
	tail, err := w.Read(f, end-n, int(n))
	if err != nil {
		return err
	}
	length := int64(tail[n-1])
	if length >= n {
		return f.Corrupt(end-1, "footer of %d bytes does not fit", length)
	}
	start := end - 1 - length
	f.bodyEnd = start
	d := binio.NewDecoder(tail[n-1-length : n-1])
	for previous := -1; d.Len() > 0; {
		section, e := int(d.Byte()), decodeLengths(&d)
		if section <= previous || section >= sections || e.stored == 0 {
			d.Fail("footer has a bad entry for section %d", section)
			break
		}
		f.dirs[section], previous = e, section
		f.bodyEnd -= int64(e.stored)
	}
	if f.bodyEnd < headerSize {
		d.Fail("directories are larger than the file")
	}
	offset := f.bodyEnd
	for i := range f.dirs {
		f.dirs[i].offset = offset
		offset = f.dirs[i].end()
	}
	return f.locate(d.Err(), extent{offset: start})
}

// Verify reads and checks every page, and returns the hash that
// [Writer.Finish] returned.
func (f *File) Verify() (hash uint64, err error) {
	var summer pageSummer
	digest := xxhash.New()
	buf := make([]byte, min(f.size, 256*PageSize))
	for offset := int64(0); offset < f.size; offset += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), f.size-offset)]
		if _, err := f.readPages(&summer, buf, offset/PageSize); err != nil {
			return 0, err
		}
		_, _ = digest.Write(buf) // hashing cannot fail
	}
	return digest.Sum64(), nil
}

// readPages fills buf with whole pages starting at first, and returns how many
// are valid. If that is not all, the error says what is wrong with the next.
func (f *File) readPages(summer *pageSummer, buf []byte, first int64) (valid int, err error) {
	n, err := f.r.ReadAt(buf, first*PageSize)
	for at := 0; at < len(buf); at += PageSize {
		page, end := first+int64(valid), min(at+PageSize, len(buf))
		if end > n {
			if err == nil || errors.Is(err, io.EOF) {
				return valid, binio.Corrupt(f.name, first*PageSize+int64(n), "file is cut short of its %d bytes", f.size)
			}
			return valid, fmt.Errorf("page %d of %s: %w", page, f.name, err)
		}
		if !summer.valid(f.salt, page, page == f.pages-1, buf[at:end]) {
			return valid, binio.Corrupt(f.name, page*PageSize, "checksum mismatch in page %d", page)
		}
		valid++
	}
	return valid, nil
}

// Release drops the file's blocks from the cache and keeps it from adding more.
func (f *File) Release() { f.cache.release(&f.owner) }

// Corrupt returns a binio.CorruptionError naming the file and the physical
// offset that matches a logical one. A negative offset means unknown.
func (f *File) Corrupt(logicalOffset int64, format string, args ...any) error {
	return binio.Corrupt(f.name, max(physicalOffset(logicalOffset), -1), format, args...)
}

// load returns the content of e in fresh memory.
func (f *File) load(w *Window, e extent) ([]byte, error) {
	stored, err := w.Read(f, e.offset, int(e.stored))
	if err != nil || !e.compressed() {
		return bytes.Clone(stored), err
	}
	data, err := expand(stored, int(e.raw))
	if err != nil {
		return nil, f.Corrupt(e.offset, "block does not decompress: %v", err)
	}
	return data, nil
}

// locate places an error from parsing the content of e in the file. Offsets
// within compressed content have no place there, so those become e's own.
func (f *File) locate(err error, e extent) error {
	if inner, ok := errors.AsType[*binio.CorruptionError](err); !ok || inner.File != "" {
		return err
	}
	located, _ := errors.AsType[*binio.CorruptionError](binio.Locate(err, f.name, 0))
	if e.compressed() {
		return f.Corrupt(e.offset, "%s (at byte %d of the expanded block)", located.Reason, located.Offset)
	}
	return f.Corrupt(e.offset+located.Offset, "%s", located.Reason)
}
