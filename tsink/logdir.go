package tsink

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/internal/fence"
)

// logPath returns the log's folder, given the store file's word on it.
func (db *DB) logPath(outside string) string {
	if outside == "" {
		return filepath.Join(db.dir, logDirName)
	}
	return outside
}

// openLog replays the log where the store last had it, and then moves it if the
// options name another folder.
func (db *DB) openLog() (err error) {
	v := db.tree.Acquire()
	db.buffers.start(db, v.Flushed)
	v.Release()

	o, had, want := &db.opts, db.file.logDir, db.file.logDir
	if o.logDir != "" {
		if want, err = absolute(o.fs, o.logDir); err != nil {
			return err
		} else if want == db.dir {
			return fmt.Errorf("%w: the log needs a folder other than the store's own", ErrInvalid)
		} else if want == db.logPath("") {
			want = ""
		}
	}
	if had, err = db.findLog(had, want); err != nil {
		return err
	}
	if err := db.useLog(had); err != nil {
		return err
	} else if o.readOnly {
		return db.trimLog()
	}
	if had != want {
		if err := db.flush(context.Background(), false); err != nil {
			return err
		}
		if err := db.log.Trim(db.log.Last()); err != nil {
			return err
		}
		if err := db.log.Close(); err != nil {
			return err
		}
		db.flusher.note.Kept = nil
		if err := db.useLog(want); err != nil {
			return err
		}
	}
	if want != db.file.logDir {
		db.file.logDir = want
		db.flusher.note.Store = db.file.encode()
		if err := db.file.write(o.fs, db.dir); err != nil {
			return err
		}
	}
	// A crash may have come between a flush and its trim.
	if err := db.trimLog(); err != nil {
		db.flusher.untrimmed = true
		o.logger.Warn("trimming the log", "error", err)
	}
	return nil
}

// findLog returns the folder that holds the log. An outside folder that is gone, or
// is an empty mount point, must not pass for an empty log.
func (db *DB) findLog(had, want string) (string, error) {
	if had == "" {
		return had, nil
	}
	for _, dir := range []string{had, want} {
		if ok, err := exists(db.opts.fs, filepath.Join(db.logPath(dir), lockFileName)); err != nil || ok {
			return dir, err
		}
	}
	err := binio.Corrupt(had, -1, "the log's folder is missing; if it has moved, name it with WithLogDir")
	if !db.opts.salvage {
		return "", err
	}
	db.recovery.lose(Loss{File: had, Offset: -1, Reason: "the log's folder is missing, and with it any unflushed writes"})
	return want, nil
}

func (db *DB) useLog(outside string) (err error) {
	fs, dir := db.opts.fs, db.logPath(outside)
	if outside != "" && !db.opts.readOnly {
		if err := vfs.MkdirAll(fs, dir); err != nil {
			return err
		}
		if names, err := contents(fs, dir); err != nil {
			return err
		} else if slices.Contains(names, storeFileName) {
			return fmt.Errorf("%w: the log folder %s is a store", ErrInvalid, dir)
		}
		if err := db.lock(dir); err != nil {
			return err
		}
		if err := fs.SyncDir(dir); err != nil {
			return err
		}
	}
	db.log = nil // so that a flush in the middle of the replay leaves the log alone
	if db.log, err = db.replayLog(dir); err != nil {
		return err
	}
	db.fence = fence.New(db.log.Last())
	// A trim is stored only with the next flush, so the note may name parts that are gone.
	n := &db.flusher.note
	n.Kept = slices.DeleteFunc(n.Kept, func(k pastFlush) bool {
		tail, err := db.log.Tail(k.After)
		return err != nil || tail.Close() != nil
	})
	return db.buffers.rebase(db, db.log.Last())
}

// trimLog removes the part of the log that is flushed and not retained. The caller
// is the flusher.
func (db *DB) trimLog() error {
	n := &db.flusher.note
	var starts []uint64
	for _, k := range n.Kept {
		starts = append(starts, k.After)
	}
	starts = append(starts, n.LogStart)
	db.flusher.feedStarts.Store(&starts)
	if db.opts.readOnly {
		return nil
	}
	publishErr := db.log.Publish(n.LogStart) // on a full disk the trim is what makes room
	if err := db.log.Trim(starts[0]); err != nil {
		return err
	}
	return publishErr
}
