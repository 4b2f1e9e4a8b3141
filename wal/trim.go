package wal

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
)

// Publish records that the caller holds every record up to seq elsewhere,
// durably, and will pass at least seq as Options.After from now on. Trim may
// then remove those records, even if Publish could not write its file. A retry
// is safe.
func (l *Log) Publish(seq uint64) error {
	if err := l.publish(seq); err != nil {
		return err
	}
	return l.saveMark()
}

func (l *Log) publish(seq uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.writable(); err != nil {
		return err
	}
	if last := l.Last(); seq > last {
		return fmt.Errorf("publish of sequence %d, but the log's last is %d", seq, last)
	}
	l.published = max(l.published, seq)
	l.advance(seq)
	l.wake()
	return nil
}

// Trim removes the files, the active one included, whose records are all
// published and at most seq. It needs no free space. After an error some of
// the files remain, and a retry is safe.
func (l *Log) Trim(seq uint64) error {
	l.trimMu.Lock()
	defer l.trimMu.Unlock()
	doomed, err := l.detach(seq)
	if err != nil || len(doomed) == 0 {
		return err
	}
	for _, f := range doomed {
		if f.w != nil {
			f.release()
		}
	}
	for _, f := range doomed {
		if err := l.opt.FS.Remove(l.path(f.id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return l.counted("trim the log", err)
		}
		l.mu.Lock()
		l.files = slices.Delete(l.files, 0, 1)
		l.stats.Size -= f.size()
		l.mu.Unlock()
	}
	if err := l.opt.FS.SyncDir(l.dir); err != nil {
		return l.counted("trim the log", err)
	}
	return l.saveMark() // in case Publish found the disk full
}

// detach takes the files that Trim will remove away from writers, syncs and tails.
func (l *Log) detach(seq uint64) ([]*logFile, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trimWaits = true
	l.awaitTurn()
	l.trimWaits = false
	l.syncDone.Broadcast()
	if err := l.writable(); err != nil {
		return nil, err
	}
	var doomed []*logFile
	for _, f := range l.files {
		if f.last() > min(seq, l.published) {
			break
		}
		doomed = append(doomed, f)
		l.horizon = max(l.horizon, f.last())
		if f == l.active {
			l.active = nil
		}
		if len(l.open) > 0 && l.open[0] == f {
			l.open = slices.Delete(l.open, 0, 1)
		}
	}
	return doomed, nil
}
