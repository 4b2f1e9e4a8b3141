package tiering

import (
	"context"
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
)

// orphanScanInterval is how often the buckets are listed for leftovers.
const orphanScanInterval = 6 * time.Hour

// Sweep removes the objects that a committed catalog gave up longer ago than the grace,
// except those of the segments in held, which the caller can still read. Now and then
// it also lists the buckets, and gives up what failed uploads have left. It makes no
// request if neither is due.
func (w *Writer) Sweep(ctx context.Context, held []Entry) error {
	if c, err := w.Catalog(ctx); err != nil || c.Generation == 0 {
		return err
	}
	if err := w.removeRetired(ctx, held); err != nil {
		return err
	}
	if now := w.opts.Clock(); w.scanned.IsZero() || now.Sub(w.scanned) >= orphanScanInterval {
		if err := w.retireOrphans(ctx); err != nil {
			return err
		}
		w.scanned = now
	}
	return nil
}

// retireOrphans retires the folders that the catalog does not know. The commit comes after the
// listing, so it fails if they are those of a writer that has taken over.
func (w *Writer) retireOrphans(ctx context.Context) error {
	if err := errors.Join(w.markFirst(ctx), vfs.RemoveAll(w.opts.FS, filepath.Join(w.opts.Dir, stagingDir))); err != nil {
		return err
	}
	if err := w.markCold(ctx); err != nil {
		return err
	}
	next, known := *w.catalog, make(map[string]bool)
	next.retired = slices.Clone(next.retired)
	for i := range next.Segments {
		known[next.Segments[i].folder()] = true
	}
	for _, r := range next.retired {
		known[r.folder] = true
	}
	for t := range tierCount {
		keys, err := w.remote.list(ctx, w.remote.bucket(t), t.String()+"/")
		if err != nil {
			return err
		}
		for _, key := range keys {
			if dir := path.Dir(key); !known[dir] && folderPattern.MatchString(dir) {
				known[dir], next.retired = true, append(next.retired, retired{dir, w.opts.Clock().Unix()})
			}
		}
	}
	if len(next.retired) == len(w.catalog.retired) {
		return nil
	}
	return w.commit(ctx, next)
}

func (w *Writer) removeRetired(ctx context.Context, held []Entry) error {
	now := w.opts.Clock()
	due := slices.DeleteFunc(slices.Clone(w.catalog.retired), func(r retired) bool { return now.Sub(time.Unix(r.since, 0)) < w.opts.Grace })
	if len(due) == 0 {
		return nil
	}
	inUse := make(map[string]bool)
	for i := range held {
		inUse[held[i].folder()] = true
	}
	if due = slices.DeleteFunc(due, func(r retired) bool { return inUse[r.folder] }); len(due) == 0 {
		return nil
	}
	if err := w.markFirst(ctx); err != nil {
		return err
	}
	var coldErr error // holds up only the cold tier
	if slices.ContainsFunc(due, retired.isCold) {
		if coldErr = w.markCold(ctx); coldErr != nil {
			due = slices.DeleteFunc(due, retired.isCold)
		}
	}
	if len(due) == 0 {
		return coldErr
	}
	return errors.Join(coldErr, w.removeAll(ctx, due))
}

func (r retired) isCold() bool { return strings.HasPrefix(r.folder, Cold.String()) }

func (w *Writer) removeAll(ctx context.Context, due []retired) error {
	// A commit first: it proves that this is still the writer, and voids any earlier one
	// that is still on its way and might name these objects.
	if err := w.commit(ctx, *w.catalog); err != nil {
		return err
	}
	gone := make(map[string]bool)
	var err error
	for _, r := range due {
		if err = w.remove(ctx, r); err != nil {
			break
		}
		gone[r.folder] = true
	}
	if len(gone) == 0 {
		return err
	}
	next := *w.catalog
	next.retired = slices.DeleteFunc(slices.Clone(next.retired), func(r retired) bool { return gone[r.folder] })
	return errors.Join(err, w.commit(ctx, next))
}

func (w *Writer) remove(ctx context.Context, old retired) error {
	r, b := w.remote, w.remote.bucket(Warm)
	if old.isCold() {
		b = r.bucket(Cold)
	}
	delete(w.verified, old.folder)
	keys, err := r.list(ctx, b, old.folder+"/")
	for i := 0; err == nil && i < len(keys); i++ {
		err = r.delete(ctx, b, keys[i])
	}
	if err == nil {
		r.removed.Add(1)
	}
	return err
}
