package tiering

import (
	"context"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

const pieceBytes = 8 << 20

var errWrongBytes = errors.New("the bytes are not those that the manifest describes")

// objectsOf returns all five files of a segment, the manifest last.
func objectsOf(m *segfmt.Manifest) []segfmt.File {
	data := m.Encode()
	return append(m.Files[:len(m.Files):len(m.Files)], segfmt.File{Name: segfmt.ManifestFile, Size: int64(len(data)), Hash: xxhash.Sum64(data)})
}

func readFull(r io.ReaderAt, p []byte, offset int64) error {
	n, err := r.ReadAt(p, offset)
	if n == len(p) {
		return nil
	} else if err == nil || errors.Is(err, io.EOF) {
		return fmt.Errorf("%d bytes at offset %d: %w", len(p), offset, io.ErrUnexpectedEOF)
	}
	return err
}

// eachPiece reads size bytes a piece at a time, and writes them to w.
func eachPiece(size int64, read func(p []byte, offset int64) error, w io.Writer) error {
	buf := make([]byte, min(size, pieceBytes))
	for offset := int64(0); offset < size; offset += pieceBytes {
		p := buf[:min(size-offset, pieceBytes)]
		if err := read(p, offset); err != nil {
			return err
		}
		if _, err := w.Write(p); err != nil {
			return err
		}
	}
	return nil
}

func createFile(fs vfs.FS, name string, fill func(io.Writer) error) error {
	f, err := fs.Create(name)
	if err != nil {
		return err
	}
	if err = fill(f); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// stream writes one object of a segment to w, and fails unless it is the right one.
func (r *Remote) stream(ctx context.Context, e *Entry, f segfmt.File, w io.Writer) error {
	b, key, digest := r.bucket(e.Tier), e.folder()+"/"+f.Name, xxhash.New()
	read := func(p []byte, offset int64) error { return r.readAt(ctx, b, key, p, offset) }
	if err := eachPiece(f.Size, read, io.MultiWriter(w, digest)); err != nil {
		return err
	}
	if digest.Sum64() != f.Hash {
		return &requestError{"read " + b.name(key), errWrongBytes}
	}
	return nil
}

// Download makes a verified and durable copy of a segment in a folder. After an error
// the folder holds a part.
func (r *Remote) Download(ctx context.Context, e Entry, fs vfs.FS, dir string) error {
	if err := vfs.MkdirAll(fs, dir); err != nil {
		return err
	}
	for _, f := range objectsOf(&e.Manifest) {
		if err := createFile(fs, filepath.Join(dir, f.Name), func(w io.Writer) error { return r.stream(ctx, &e, f, w) }); err != nil {
			return err
		}
	}
	return fs.SyncDir(dir)
}

// check reads a segment back from its bucket.
func (r *Remote) check(ctx context.Context, e *Entry) error {
	for _, f := range objectsOf(&e.Manifest) {
		if err := r.stream(ctx, e, f, io.Discard); err != nil {
			return err
		}
	}
	return nil
}

// upload copies the segment in a local folder to its bucket, and reads it back. Only
// damage to the local files gives a corruption error.
func (w *Writer) upload(ctx context.Context, e *Entry, dir string) error {
	r := w.remote
	for _, f := range objectsOf(&e.Manifest) {
		if err := w.stillMounted(ctx, e.Tier); err != nil {
			return err
		}
		if err := r.put(ctx, e, f, w.opts.FS, filepath.Join(dir, f.Name)); err != nil {
			return err
		}
	}
	err := r.check(ctx, e)
	if err == nil {
		r.uploads.Add(1)
	}
	return err
}

func (r *Remote) put(ctx context.Context, e *Entry, f segfmt.File, fs vfs.FS, name string) error {
	source, err := fs.Open(name)
	if errors.Is(err, iofs.ErrNotExist) {
		return binio.Corrupt(name, -1, "the file is missing")
	} else if err != nil {
		return err
	}
	defer source.Close()
	digest := xxhash.New()
	if _, err := io.Copy(digest, io.NewSectionReader(source, 0, source.Size())); err != nil {
		return err
	} else if digest.Sum64() != f.Hash {
		return binio.Corrupt(name, -1, "the file is not the one that the manifest describes")
	}
	b, key := r.bucket(e.Tier), e.folder()+"/"+f.Name
	if err = r.do(ctx, b, "write", key, f.Size, func(ctx context.Context) error { return b.Put(ctx, key, source, f.Size) }); err == nil {
		r.bytesWritten.Add(f.Size)
	}
	return err
}

// stagedCopy is a local folder that stands in for a segment's objects.
type stagedCopy struct {
	fs  vfs.FS
	dir string
}

func (r *Remote) setStaged(folder string, c *stagedCopy) {
	r.stagedMu.Lock()
	defer r.stagedMu.Unlock()
	if delete(r.staged, folder); c != nil {
		r.staged[folder] = *c
	}
}

// readStaged reports whether a staged copy gave the bytes.
func (o *object) readStaged(p []byte, offset int64) bool {
	o.remote.stagedMu.RLock()
	defer o.remote.stagedMu.RUnlock()
	c, ok := o.remote.staged[o.folder]
	if !ok {
		return false
	}
	f, err := c.fs.Open(filepath.Join(c.dir, o.file.Name))
	if err != nil {
		return false
	}
	defer f.Close()
	return readFull(f, p, offset) == nil
}
