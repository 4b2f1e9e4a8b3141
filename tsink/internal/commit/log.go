package commit

import (
	"cmp"
	"context"
	"errors"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
	"github.com/tsink/tsink-go/wal"
)

const logDirName = "wal"

// Log is a store's write-ahead log: where it is, and how much of it is kept. Only the flusher
// changes that.
type Log struct {
	Parts
	wal *wal.Log

	untrimmed bool        // there is a flush that no trim has followed
	full      atomic.Bool // a write has met its size limit
	// feedStarts are the sequences after which it names every series anew.
	feedStarts atomic.Pointer[[]uint64]
}

// path returns the log's folder, given the store file's word on it.
func (l *Log) path(outside string) string {
	return cmp.Or(outside, filepath.Join(l.Config.Dir, logDirName))
}

// open replays the log where the store last had it, and then moves it if the settings name another folder.
func (l *Log) open(f *Flusher, report *recovery.Report) (err error) {
	c, stored := l.Config, l.Manifest.File().LogDir
	want := stored
	if c.LogDir != "" {
		if want, err = c.Absolute(c.LogDir); err != nil {
			return err
		} else if want == c.Dir {
			return errs.Invalid("the log needs a folder other than the store's own")
		} else if want == l.path("") {
			want = ""
		}
	}
	had, err := l.find(stored, want, report)
	if err == nil {
		err = l.use(had, f, report)
	}
	if err != nil || c.ReadOnly {
		l.publishFeedStarts()
		return err
	}
	if had != want {
		if err := f.flush(context.Background(), false); err != nil {
			return err
		}
		if err := l.wal.Trim(l.wal.Last()); err != nil {
			return err
		}
		if err := l.wal.Close(); err != nil {
			return err
		}
		l.Manifest.Amend(func(s *manifest.State) { s.Kept = nil })
		if err := l.use(want, f, report); err != nil {
			return err
		}
	}
	if want != stored {
		if err := l.Manifest.SetLogDir(want); err != nil {
			return err
		}
	}
	// A crash may have come between a flush and its trim.
	if err := l.trim(); err != nil {
		l.untrimmed = true
		c.Logger.Warn("trimming the log", "error", err)
	}
	return nil
}

// present reports whether the log is in a folder. One that is gone, or is an empty mount point,
// must not pass for an empty log.
func (l *Log) present(outside string) (bool, error) {
	if outside != "" {
		return l.Config.Exists(filepath.Join(outside, manifest.LockFileName))
	}
	names, err := l.Config.FS.List(l.path(""))
	if errors.Is(err, iofs.ErrNotExist) {
		err = nil
	}
	return len(names) > 0, err
}

// find returns the folder that holds the log.
func (l *Log) find(had, want string, report *recovery.Report) (string, error) {
	if had == "" && !l.Manifest.State().HasLog {
		return had, nil
	}
	for _, dir := range []string{had, want} {
		// The store's own folder stays behind when the log moves out, so it proves nothing.
		if ok, err := l.present(dir); err != nil || ok && (dir == had || dir != "") {
			return dir, err
		}
	}
	if !l.Config.Salvage {
		return "", l.missing(had)
	}
	loss := recovery.Loss{File: l.path(had), Offset: -1, Reason: "the log's folder is missing, and with it any writes since the last flush"}
	report.Lose(loss)
	l.Config.Logger.Error("salvage goes on without the log", "folder", loss.File)
	return want, nil
}

func (l *Log) missing(outside string) error {
	return binio.Corrupt(l.path(outside), -1, "the log's folder is missing or empty; if it has moved, name it with WithLogDir")
}

// claim makes a folder outside the store the log's. Its lock file shows later that it is there.
func (l *Log) claim(dir string) error {
	c := l.Config
	if err := vfs.MkdirAll(c.FS, dir); err != nil {
		return err
	}
	if isStore, err := c.Exists(filepath.Join(dir, manifest.StoreFileName)); err != nil {
		return err
	} else if isStore {
		return errs.Invalid("the log folder %s is a store", dir)
	}
	if err := l.Manifest.Lock(dir); err != nil {
		return err
	}
	return c.FS.SyncDir(dir)
}

// create makes the log inside the store, and has the state say so, unless that is done.
func (l *Log) create() error {
	present, err := l.present("")
	if err != nil || present && l.Manifest.State().HasLog {
		return err
	}
	created := false
	if l.Config.Sync != wal.NoLog {
		err = l.wal.Create()
		created = err == nil
	}
	l.Manifest.Amend(func(s *manifest.State) { s.HasLog = created })
	if vfs.IsFull(err) { // a store opens on a full disk, and does this the next time
		return nil
	}
	return err
}

func (l *Log) use(outside string, f *Flusher, report *recovery.Report) (err error) {
	if outside != "" && !l.Config.ReadOnly {
		if err := l.claim(outside); err != nil {
			return err
		}
	}
	if l.wal, err = replayLog(l.path(outside), f, report); err != nil {
		return err
	}
	if outside == "" && !l.Config.ReadOnly {
		if err := l.create(); err != nil {
			return err
		}
	}
	l.Table.Resume(l.wal.Last())
	// A trim is stored only with the next flush, so the state may name parts that are gone.
	l.Manifest.Amend(func(s *manifest.State) {
		s.Kept = slices.DeleteFunc(slices.Clone(s.Kept), func(k manifest.PastFlush) bool {
			tail, err := l.wal.Tail(k.After)
			return err != nil || tail.Close() != nil
		})
	})
	if l.wal.Last()-l.Table.Active().Base > chunkbuf.MaxSpan/2 && !l.Config.ReadOnly { // the log has jumped ahead
		return f.flush(context.Background(), false)
	}
	return nil
}

// keep returns the flushes whose part of the log is retained, once there is one more.
func (l *Log) keep(kept []manifest.PastFlush, latest manifest.PastFlush) []manifest.PastFlush {
	// What is kept for the change feed must outlast a power cut as the segments do.
	if kept = l.allowed(append(slices.Clip(kept), latest)); len(kept) > 0 && l.wal.Sync() != nil {
		return nil
	}
	return kept
}

// allowed returns the part of kept that the log's retention and the limits still allow.
func (l *Log) allowed(kept []manifest.PastFlush) []manifest.PastFlush {
	c := l.Config
	if len(kept) == 0 || c.LogRetention == 0 || c.Sync == wal.NoLog || l.full.Load() {
		return nil
	}
	oldest := c.Clock().Add(-c.LogRetention).Unix()
	for len(kept) > 0 && kept[0].Flushed < oldest {
		kept = kept[1:]
	}
	if len(kept) > 0 && l.wal.Stats().Size > c.LogAllowance() {
		kept = kept[1:]
	}
	return kept
}

// release trims the log if there is anything new to trim.
func (l *Log) release() error {
	before := l.Manifest.State().Kept
	kept := l.allowed(before)
	l.full.Store(false)
	if !l.untrimmed && len(kept) == len(before) {
		return nil
	}
	l.Manifest.Amend(func(s *manifest.State) { s.Kept = kept })
	err := l.trim()
	l.untrimmed = err != nil
	return errs.MarkFull(err)
}

func (l *Log) publishFeedStarts() {
	s := l.Manifest.State()
	var starts []uint64
	for _, k := range s.Kept {
		starts = append(starts, k.After)
	}
	l.feedStarts.Store(new(append(starts, s.LogStart)))
}

// trim removes the part of the log that is flushed and not retained.
func (l *Log) trim() error {
	l.publishFeedStarts()
	publishErr := l.wal.Publish(l.Manifest.State().LogStart) // on a full disk the trim is what makes room
	return cmp.Or(l.wal.Trim(l.FeedStart()), publishErr)
}

// FeedStart returns the least sequence after which Changes can go on.
func (l *Log) FeedStart() uint64 { return (*l.feedStarts.Load())[0] }

// Stats returns the log's size and counters.
func (l *Log) Stats() wal.Stats { return l.wal.Stats() }

// Verify reads the log back.
func (l *Log) Verify() error {
	reported := l.Config.Salvage && l.Config.ReadOnly // as a loss, and not made anew
	if outside := l.Manifest.File().LogDir; !reported && (outside != "" || l.Manifest.State().HasLog) {
		if ok, err := l.present(outside); err != nil || !ok {
			return cmp.Or(err, l.missing(outside))
		}
	}
	return l.wal.Verify()
}

// Close closes the files.
func (l *Log) Close() error {
	if l.wal == nil {
		return nil
	}
	return l.wal.Close()
}
