package wal

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/binio/vfs"
)

// Torn tails are routine, so only the newest are kept. Damaged bytes are kept
// until someone removes them.
const (
	maxTornFiles = 8
	maxTornBytes = 64 << 20
)

// repair makes the folder match the recoveryScan. Bytes are copied aside before
// anything refers to their loss or removes them, and each step leaves a folder
// on which a new recoveryScan reaches the same records, so a crash here is harmless.
// Only a salvage needs free space.
func (s *recoveryScan) repair() error {
	l := s.log
	for _, name := range s.names {
		if _, ours := parseName(name); (ours || strings.HasPrefix(name, markName)) && strings.HasSuffix(name, tempSuffix) {
			if err := l.opt.FS.Remove(filepath.Join(l.dir, name)); err != nil {
				return err
			}
		}
	}
	for i := range s.damaged {
		if err := l.setAside(&s.damaged[i], s.damaged[i].Bytes, damagedSuffix); err != nil {
			return err
		}
	}
	if err := s.keepTorn(); err != nil {
		return err
	}
	if len(s.damaged) > 0 {
		if err := l.writeMark(s.mark); err != nil {
			return err
		}
	}
	for _, f := range s.files {
		if err := s.cut(f); err != nil {
			return err
		}
	}
	// Also when nothing changed: a killed process may have left names unsynced.
	return l.opt.FS.SyncDir(l.dir)
}

// cut durably drops what follows a file's last kept record, so that it cannot
// come back once its sequences are reused.
func (s *recoveryScan) cut(f *checkedFile) error {
	l := s.log
	end := endOf(f.kept)
	if end == 0 {
		return l.opt.FS.Remove(l.path(f.id))
	}
	if end == f.size && !f.newHeader {
		return nil
	}
	return l.amend(f.id, func(w vfs.File) error {
		if f.newHeader {
			h := header{owner: l.opt.Owner, id: f.id, first: f.kept[0].first}
			if _, err := w.WriteAt(h.encode(), 0); err != nil {
				return err
			}
		}
		return w.Truncate(end)
	})
}

// amend changes an existing file and syncs it.
func (l *Log) amend(id uint64, change func(vfs.File) error) error {
	w, err := l.opt.FS.OpenWrite(l.path(id))
	if err != nil {
		return err
	}
	if err = change(w); err == nil {
		err = w.Sync()
	}
	return errors.Join(err, w.Close())
}

// certain returns the sequence up to which the kept records are known to be on disk.
func (s *recoveryScan) certain() uint64 {
	if len(s.damaged) > 0 {
		return s.floor // the damage may have taken the only word of a failed sync
	}
	certain := s.synced
	for _, d := range s.unsynced {
		if d.last > s.floor {
			certain = min(certain, d.first-1)
		}
	}
	return max(certain, s.floor)
}

// syncKept makes the kept records durable. Those not known to be synced are
// first written again: after a failed sync the kernel still serves pages that
// it will never write, and syncing once more would succeed without them.
func (s *recoveryScan) syncKept() error {
	var r reader
	defer r.close()
	certain := s.certain()
	for _, f := range s.files {
		if len(f.kept) == 0 {
			continue
		}
		err := s.log.amend(f.id, func(w vfs.File) error {
			if f.kept[len(f.kept)-1].last <= certain {
				return nil
			}
			if err := r.open(s.log, f.id); err != nil {
				return err
			}
			from, err := r.offsetAfter(f.kept, certain)
			if err == nil {
				err = r.copyTo(w, from, from, endOf(f.kept))
			}
			if vfs.IsFull(err) {
				return nil // a full copy-on-write disk must still open
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// offsetAfter returns where the last record up to seq ends, or 0 if there is none.
func (r *reader) offsetAfter(spans []span, seq uint64) (offset int64, err error) {
	for _, sp := range spans {
		sp.last = min(sp.last, seq)
		if err := r.each(sp, func(e entry) error { offset = e.end; return nil }); err != nil {
			return 0, err
		}
	}
	return offset, nil
}

// keepTorn sets torn tails aside as far as the bounds and the disk allow,
// removing older ones to make room.
func (s *recoveryScan) keepTorn() error {
	if len(s.torn) == 0 {
		return nil
	}
	l := s.log
	files, room := maxTornFiles, int64(maxTornBytes)
	for i := range s.torn {
		loss := &s.torn[i]
		n := min(loss.Bytes, room)
		if n == 0 || files == 0 {
			break
		}
		if err := l.setAside(loss, n, tornSuffix); vfs.IsFull(err) {
			break
		} else if err != nil {
			return err
		}
		files, room = files-1, room-n
	}
	for _, name := range slices.Backward(s.names) {
		path := filepath.Join(l.dir, name)
		if _, ours := parseName(name); !ours || !strings.HasSuffix(name, tornSuffix) ||
			slices.ContainsFunc(s.torn, func(t Loss) bool { return t.KeptAs == path }) {
			continue
		}
		info, err := l.opt.FS.Stat(path)
		if files, room = files-1, room-info.Size; err == nil && (files < 0 || room < 0) {
			err = l.opt.FS.Remove(path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// setAside durably copies the first n bytes of a loss to a file of their own.
func (l *Log) setAside(loss *Loss, n int64, suffix string) error {
	if n == 0 {
		return nil
	}
	fsys := l.opt.FS
	path := fmt.Sprintf("%s.%d%s", loss.File, loss.Offset, suffix)
	src, err := fsys.Open(loss.File)
	if err != nil {
		return err
	}
	r := reader{src: src, path: loss.File}
	defer r.close()
	w, err := fsys.Create(path + tempSuffix)
	if err != nil {
		return err
	}
	if err = r.copyTo(w, 0, loss.Offset, loss.Offset+n); err == nil {
		err = w.Sync()
	}
	if err = errors.Join(err, w.Close()); err == nil {
		err = fsys.Rename(path+tempSuffix, path)
	}
	if err != nil {
		_ = fsys.Remove(path + tempSuffix) // or the next open will
		return err
	}
	loss.KeptAs = path
	return fsys.SyncDir(l.dir)
}
