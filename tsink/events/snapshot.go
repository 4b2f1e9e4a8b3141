package events

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"strings"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
)

// Snapshot makes a store in dest, which must be missing or empty, with every event that
// was visible at the call. Writes go on meanwhile. Segments are hard links where the file
// system allows. Remembered queries come along, and run afresh when first shown.
//
// After an error or a crash, dest is either complete or no store at all.
func (s *Store) Snapshot(ctx context.Context, dest string) error {
	if err := s.snapshot(ctx, dest); err != nil {
		return fmt.Errorf("snapshot of events to %s: %w", dest, markFull(err))
	}
	return nil
}

// Restore verifies a snapshot and makes a store of it in dir, which must be missing or
// empty. The snapshot stays as it is.
func Restore(ctx context.Context, snapshot, dir string, opts ...Option) error {
	o := newOptions(opts)
	o.readOnly = true
	s, err := start(snapshot, o)
	if err != nil {
		return err
	}
	if _, err = s.Verify(ctx); err == nil {
		err = s.snapshot(ctx, dir)
	}
	if err = errors.Join(err, s.Close()); err != nil {
		return fmt.Errorf("restore events of %s to %s: %w", snapshot, dir, err)
	}
	return nil
}

func (s *Store) snapshot(ctx context.Context, dest string) error {
	fs := s.opts.fs
	dest, err := absolute(fs, dest)
	if err != nil {
		return err
	} else if strings.HasPrefix(dest+string(filepath.Separator), s.dir+string(filepath.Separator)) {
		return invalid("that is inside the store")
	}
	if names, err := fs.List(dest); len(names) > 0 {
		return errorf(iofs.ErrExist, "the folder is not empty")
	} else if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dest)
	staging := filepath.Join(parent, "."+filepath.Base(dest)+".tmp")
	if err := vfs.RemoveAll(fs, staging); err != nil {
		return err
	}
	defer func() { _ = vfs.RemoveAll(fs, staging) }() // the next attempt removes a leftover
	if err := s.copyTo(ctx, staging); err != nil {
		return err
	}
	if err := fs.Remove(dest); err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	if err := fs.Rename(staging, dest); err != nil {
		return err
	}
	return fs.SyncDir(parent)
}

// copyTo writes the events in memory straight into the copy, so it serves a read-only
// store too.
func (s *Store) copyTo(ctx context.Context, dir string) error {
	fs := s.opts.fs
	v, err := s.view()
	if err != nil {
		return err
	}
	defer v.release()
	if err := vfs.MkdirAll(fs, filepath.Join(dir, segmentDir)); err != nil {
		return err
	}
	for _, e := range v.Segments {
		if err := errors.Join(ctx.Err(), vfs.LinkOrCopy(fs, segmentPath(s.dir, e.File), segmentPath(dir, e.File))); err != nil {
			return err
		}
	}
	b := &batch{store: s, dir: dir}
	defer func() { releaseFiles(b.files) }()
	for _, m := range v.memory {
		if err := b.addEvents(ctx, v.state, m, codec.Fast); err != nil {
			return err
		}
	}
	if err := fs.SyncDir(filepath.Join(dir, segmentDir)); err != nil {
		return err
	}
	m := v.clone()
	m.Segments, m.LastEvent, m.LastFile = append(m.Segments, b.entries...), v.lastEvent, s.lastFile.Load()
	clear(m.Flushed)
	m.forgetResults()
	return m.write(fs, dir)
}
