package segfmt

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
)

// Opener opens a file of a segment by its path. The Map method of a vfs.FS is one.
type Opener func(path string) (vfs.Reader, error)

// Segment reads one segment. It is safe for concurrent use.
type Segment struct {
	Manifest
	dir    string
	open   Opener
	cache  *blockfile.Cache
	damage atomic.Pointer[binio.CorruptionError]

	files [fileCount]lazy[openFile]
	index lazy[blockfile.Section[block]]
	ids   lazy[roaring64.Bitmap]
	table lazy[registry.Table]
}

type openFile struct {
	*blockfile.File
	reader vfs.Reader
}

// lazy is made once, by the first caller that succeeds: an I/O error may pass.
type lazy[T any] struct {
	mu    sync.Mutex
	value atomic.Pointer[T]
}

func (l *lazy[T]) get(load func() (*T, error)) (*T, error) {
	if v := l.value.Load(); v != nil {
		return v, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if v := l.value.Load(); v != nil {
		return v, nil
	}
	v, err := load()
	if err != nil {
		return nil, err
	}
	l.value.Store(v)
	return v, nil
}

// Open opens the segment in dir. cache, which may be nil, keeps decoded index blocks.
func Open(fs vfs.FS, dir string, cache *blockfile.Cache) (*Segment, error) {
	m, err := ReadManifest(fs, dir)
	if err != nil {
		return nil, err
	}
	return New(m, dir, fs.Map, cache), nil
}

// New returns a segment whose manifest is known, without any I/O.
func New(m Manifest, dir string, open Opener, cache *blockfile.Cache) *Segment {
	return &Segment{Manifest: m, dir: dir, open: open, cache: cache}
}

// Dir returns the segment's folder.
func (s *Segment) Dir() string { return s.dir }

// Damage returns the first corruption met in the segment, or nil.
func (s *Segment) Damage() error {
	if d := s.damage.Load(); d != nil {
		return d
	}
	return nil
}

// recordDamage quarantines the segment if err is damage.
func (s *Segment) recordDamage(err error) error {
	if err == nil {
		return nil
	}
	if damage, ok := errors.AsType[*binio.CorruptionError](err); ok {
		s.damage.CompareAndSwap(nil, damage)
	}
	return err
}

// Quarantine records damage that the caller found in one of the files, and returns it.
func (s *Segment) Quarantine(file, format string, args ...any) error {
	return s.recordDamage(binio.Corrupt(filepath.Join(s.dir, file), -1, format, args...))
}

func missingIsDamage(name string, err error) error {
	if errors.Is(err, iofs.ErrNotExist) {
		return binio.Corrupt(name, -1, "the file is missing")
	}
	return err
}

func (s *Segment) path(i int) string { return filepath.Join(s.dir, fileNames[i]) }

func (s *Segment) file(i int) (*blockfile.File, error) {
	f, err := s.files[i].get(func() (*openFile, error) {
		name, size := s.path(i), s.Files[i].Size
		r, err := s.open(name)
		if err != nil {
			return nil, missingIsDamage(name, err)
		}
		var f *blockfile.File
		if r.Size() != size {
			err = binio.Corrupt(name, min(r.Size(), size), "the file has %d bytes, not %d", r.Size(), size)
		} else if f, err = blockfile.Open(r, size, name, fileMagics[i], version, s.Salt, s.cache); err == nil {
			return &openFile{f, r}, nil
		}
		_ = r.Close() // only read
		return nil, err
	})
	if err != nil {
		return nil, s.recordDamage(err)
	}
	return f.File, nil
}

func (s *Segment) entries() (*blockfile.Section[block], error) {
	index, err := s.index.get(func() (*blockfile.Section[block], error) {
		f, err := s.file(indexFile)
		if err != nil {
			return nil, err
		}
		index, err := blockfile.NewSection(f, entrySection, decodeBlock)
		for i := 0; err == nil && i < index.Len(); i++ {
			if len(index.Key(i)) != keyBytes {
				err = binio.Corrupt(s.path(indexFile), -1, "block %d has a malformed key", i)
			}
		}
		return index, err
	})
	return index, s.recordDamage(err)
}

// IDs returns the series in the segment. The set is shared and must not be
// changed. Two files hold it, so that it outlives damage to either.
func (s *Segment) IDs() (*roaring64.Bitmap, error) {
	return s.ids.get(func() (*roaring64.Bitmap, error) {
		ids, err := s.indexedIDs()
		if err != nil {
			if t, tableErr := s.Labels(); tableErr == nil {
				if ids, tableErr = t.IDs(); tableErr == nil {
					return ids, nil
				}
			}
		}
		return ids, err
	})
}

// HasIDs reports whether IDs can answer without reading a file.
func (s *Segment) HasIDs() bool { return s.ids.value.Load() != nil }

func (s *Segment) indexedIDs() (*roaring64.Bitmap, error) {
	f, err := s.file(indexFile)
	if err != nil {
		return nil, err
	}
	section, err := blockfile.NewSection(f, idSection, func(_ int, data []byte) (*roaring64.Bitmap, int, error) {
		d := binio.NewDecoder(data)
		return DecodeIDs(&d), 0, d.Finish()
	})
	if err != nil {
		return nil, s.recordDamage(err)
	}
	if section.Len() != 1 {
		return nil, s.recordDamage(binio.Corrupt(s.path(indexFile), -1, "no set of series"))
	}
	ids, err := section.Scan(0)
	return ids, s.recordDamage(err)
}

// Labels returns the segment's series as a table that can be walked but not
// searched, for which the series file is enough.
func (s *Segment) Labels() (*registry.Table, error) {
	series, err := s.file(seriesFile)
	if err != nil {
		return nil, err
	}
	t, err := registry.OpenTable(series, nil)
	return t, s.recordDamage(err)
}

// EachSeries visits the segment's series in order of their IDs. Labels is reused.
func (s *Segment) EachSeries(visit func(registry.Entry) error) error {
	t, err := s.Labels()
	if err != nil {
		return err
	}
	var stopped error
	err = t.Each(func(e registry.Entry) error {
		stopped = visit(e)
		return stopped
	})
	if stopped != nil {
		return stopped
	}
	return s.recordDamage(err)
}

// Table returns the segment's series with their label index.
func (s *Segment) Table() (*registry.Table, error) {
	t, err := s.table.get(func() (*registry.Table, error) {
		series, err := s.file(seriesFile)
		if err != nil {
			return nil, err
		}
		postings, err := s.file(postingsFile)
		if err != nil {
			return nil, err
		}
		return registry.OpenTable(series, postings)
	})
	return t, s.recordDamage(err)
}

// Close unmaps the files. Nothing may be reading the segment, or do so afterwards.
func (s *Segment) Close() error {
	var errs []error
	for i := range s.files {
		if f := s.files[i].value.Swap(nil); f != nil {
			f.Release()
			if err := f.reader.Close(); err != nil {
				errs = append(errs, fmt.Errorf("close %s: %w", s.path(i), err))
			}
		}
	}
	return errors.Join(errs...)
}

// CopyFile writes a synced copy of one of the segment's files into dir.
func (s *Segment) CopyFile(name string, fs vfs.FS, dir string) error {
	r, err := s.open(filepath.Join(s.dir, name))
	if err != nil {
		return err
	}
	f, err := fs.Create(filepath.Join(dir, name))
	if err != nil {
		return errors.Join(err, r.Close())
	}
	if _, err = io.CopyBuffer(f, io.NewSectionReader(r, 0, r.Size()), make([]byte, 1<<20)); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close(), r.Close())
}
