// Package source opens files and pipes for reading more than once, decompressed,
// and so that a cancelled context ends any read.
package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// Source is one input. A pipe can be looked at with Peek, and then read with
// Open once, or after Keep any number of times.
type Source struct {
	Path        string
	Size        int64  // as stored; -1 if unknown
	Compression string // known after the first read
	// Progress, if set, is written the stored bytes as they are read.
	Progress io.Writer

	ctx     context.Context
	file    string    // to read from, unless it is a pipe
	pipe    io.Reader // the rest of it
	peeked  bytes.Buffer
	cleanup []func() error
}

// New returns the source at path.
func New(ctx context.Context, path string, stdin io.Reader) (*Source, error) {
	s := &Source{Path: path, Size: -1, ctx: ctx}
	if path == Stdin {
		s.startPipe(func() (io.ReadCloser, error) { return io.NopCloser(stdin), nil })
		return s, nil
	}
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, errors.Unwrap(err) // the caller names the file
	case info.IsDir():
		return nil, errors.New("this is a folder; name the files in it")
	case info.Mode().IsRegular():
		s.file, s.Size = path, info.Size()
	default:
		s.startPipe(func() (io.ReadCloser, error) { return os.Open(path) })
	}
	return s, nil
}

// startPipe reads in a goroutine, because nothing portable interrupts a read of a pipe.
func (s *Source) startPipe(open func() (io.ReadCloser, error)) {
	r, w := io.Pipe()
	go func() {
		in, err := open()
		if err == nil {
			defer in.Close()
			_, err = io.Copy(w, in)
		}
		w.CloseWithError(err)
	}()
	stop := context.AfterFunc(s.ctx, func() { w.CloseWithError(s.ctx.Err()) })
	s.pipe, s.cleanup = r, append(s.cleanup, func() error { stop(); return r.Close() })
}

// Title names the source in messages.
func (s *Source) Title() string {
	if s.Path == Stdin {
		return "stdin"
	}
	return s.Path
}

// Split returns the path without its extensions of compression and format, and
// the latter in lower case.
func (s *Source) Split() (stem, ext string) {
	stem = s.Title()
	if ext = filepath.Ext(stem); slices.Contains([]string{".gz", ".zst", ".zstd", ".bz2"}, strings.ToLower(ext)) {
		stem = strings.TrimSuffix(stem, ext)
	}
	ext = filepath.Ext(stem)
	return strings.TrimSuffix(stem, ext), strings.ToLower(ext)
}

// Peek is Open for a look at the start, which does not use up a pipe.
func (s *Source) Peek() (io.ReadCloser, error) {
	if s.pipe == nil {
		return s.Open()
	}
	return s.decompress(io.NopCloser(io.MultiReader(bytes.NewReader(s.peeked.Bytes()), io.TeeReader(s.pipe, &s.peeked))))
}

// Open returns the content from its start.
func (s *Source) Open() (io.ReadCloser, error) {
	if s.pipe != nil {
		return s.decompress(io.NopCloser(io.MultiReader(&s.peeked, s.pipe)))
	}
	f, err := os.Open(s.file)
	if err != nil {
		return nil, err
	}
	return s.decompress(f)
}

// Keep copies a pipe to a temporary file.
func (s *Source) Keep() error {
	if s.pipe == nil {
		return nil
	}
	f, err := os.CreateTemp("", "tsink-import-")
	if err != nil {
		return fmt.Errorf("keeping the input to read it twice: %w", err)
	}
	s.cleanup = append(s.cleanup, func() error { return os.Remove(f.Name()) })
	s.Size, err = io.Copy(f, io.MultiReader(&s.peeked, s.pipe))
	s.file, s.pipe = f.Name(), nil
	return errors.Join(err, f.Close())
}

// Close lets go of a pipe, and removes its copy.
func (s *Source) Close() (err error) {
	for _, fn := range s.cleanup {
		err = errors.Join(err, fn())
	}
	return err
}

func (s *Source) decompress(stored io.ReadCloser) (io.ReadCloser, error) {
	var r io.Reader = stored
	if s.Progress != nil {
		r = io.TeeReader(r, s.Progress)
	}
	content, name, err := text.Decompress(r)
	if err != nil {
		return nil, errors.Join(err, stored.Close())
	}
	s.Compression = name
	return &reader{s.ctx, content, stored}, nil
}

type reader struct {
	ctx             context.Context
	content, stored io.ReadCloser
}

func (r *reader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.content.Read(p)
}

func (r *reader) Close() error {
	r.content.Close() // would only repeat the error of a Read
	return r.stored.Close()
}
