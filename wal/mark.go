package wal

import (
	"encoding/binary"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const markMagic = "TSWP"

// seqRange is an inclusive range of sequences.
type seqRange struct{ first, last uint64 }

func (r seqRange) holds(seq uint64) bool { return r.first <= seq && seq <= r.last }

// skipRanges returns the first sequence from seq on that none of the ranges,
// which are sorted by their start, holds.
func skipRanges(ranges []seqRange, seq uint64) uint64 {
	for _, r := range ranges {
		if r.holds(seq) {
			seq = r.last + 1
		}
	}
	return seq
}

// mark is the content of wal.published. It only ever adds checks or records a
// salvage, so a stale or missing one cannot lose a record.
type mark struct {
	published uint64
	synced    uint64     // shows when the newest file is missing or cut short
	nextID    uint64     // keeps file names from being reused after a full trim
	salvaged  []seqRange // known to be lost, and already reported
}

func (m mark) encode(owner uint64) []byte {
	var body []byte
	for _, v := range []uint64{owner, m.published, m.synced, m.nextID} {
		body = le.AppendUint64(body, v)
	}
	body = binary.AppendUvarint(body, uint64(len(m.salvaged)))
	for _, r := range m.salvaged {
		body = le.AppendUint64(le.AppendUint64(body, r.first), r.last)
	}
	return binio.Seal(markMagic, formatVersion, body)
}

func (l *Log) readMark() (mark, error) {
	path := l.markPath()
	data, err := vfs.ReadFile(l.opt.FS, path)
	if err != nil {
		return mark{}, err
	}
	body, err := binio.Unseal(path, data, markMagic, formatVersion)
	if err != nil {
		return mark{}, err
	}
	d := binio.NewDecoder(body)
	owner := d.Uint64()
	m := mark{published: d.Uint64(), synced: d.Uint64(), nextID: d.Uint64()}
	valid := max(m.published, m.synced) <= maxSeq && m.nextID < 1<<idBits
	for range d.Count(16) {
		r := seqRange{d.Uint64(), d.Uint64()}
		valid = valid && r.first <= r.last && r.last <= maxSeq
		m.salvaged = append(m.salvaged, r)
	}
	if d.Finish() != nil || !valid {
		return mark{}, binio.Corrupt(path, 0, "malformed published mark")
	}
	if owner != l.opt.Owner {
		return mark{}, ownerError(path, owner, l.opt.Owner)
	}
	return m, nil
}

// writeMark replaces the mark atomically. The caller holds markMu.
func (l *Log) writeMark(m mark) error {
	if err := vfs.Replace(l.opt.FS, l.markPath(), m.encode(l.opt.Owner)); err != nil {
		return err
	}
	l.saved = m
	return nil
}

// Create makes the folder and the mark, durably, which no trim removes. The caller can then
// tell a log that is empty from one that is gone.
func (l *Log) Create() error {
	l.markMu.Lock()
	defer l.markMu.Unlock()
	switch {
	case l.released:
		return ErrClosed
	case l.opt.ReadOnly:
		return ErrReadOnly
	}
	err := l.makeDir()
	if err == nil {
		err = l.writeMark(l.saved)
	}
	return l.counted("create the log", err)
}

// saveMark brings the mark on disk up to date. A full disk is no error, as it
// must not stop the trim that would relieve it; the next call tries again.
func (l *Log) saveMark() error {
	l.markMu.Lock()
	defer l.markMu.Unlock()
	l.mu.Lock()
	m := mark{published: l.published, synced: l.synced, nextID: l.nextID}
	l.mu.Unlock()
	current := m.published == l.saved.published && m.synced <= max(l.saved.synced, l.opt.After)
	if current || l.released || l.opt.Sync == NoLog {
		return nil
	}
	m.salvaged = slices.DeleteFunc(slices.Clone(l.saved.salvaged), func(r seqRange) bool { return r.last <= m.published })
	err := l.makeDir()
	if err == nil {
		err = l.writeMark(m)
	}
	if err = l.counted("save the log's published mark", err); vfs.IsFull(err) {
		return nil
	}
	return err
}
