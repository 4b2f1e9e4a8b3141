package wal

import (
	"fmt"
	"sync"

	"github.com/tsink/tsink-go/binio"
)

const (
	// copyLimit is the largest payload that is copied behind its header to
	// save a write call.
	copyLimit = 1 << 20

	// Under SyncAlways a file is grown with zeros ahead of its records, in
	// steps that double up to maxStep. A sync then has no metadata to commit.
	minStep = 4 << 10
	maxStep = 256 << 10

	// maxOpenFiles bounds the handles that wait for a sync under SyncOS.
	maxOpenFiles = 64
)

var zeros [maxStep]byte

// staged is a record with all the work done that needs no lock.
type staged struct {
	typ  uint8
	data []byte
	sums []uint32 // of each frame's payload
	buf  []byte   // room for a frame header, then data if it is small
}

var stagedPool = sync.Pool{New: func() any { return new(staged) }}

func (s *staged) stage(typ uint8, data []byte, frameLimit int) {
	s.typ, s.data, s.sums = typ, data, s.sums[:0]
	for rest := data; len(rest) > 0 || len(s.sums) == 0; {
		n := min(len(rest), frameLimit)
		s.sums = append(s.sums, binio.Checksum(rest[:n]))
		rest = rest[n:]
	}
	s.buf = append(s.buf[:0], zeros[:frameHeaderSize]...)
	if len(data) <= min(copyLimit, frameLimit) {
		s.buf = append(s.buf, data...)
	}
}

func (s *staged) size() int64 { return int64(len(s.data)) + int64(len(s.sums))*frameHeaderSize }

// Append adds a record of any size and returns its sequence, one more than the
// last. After an error no sequence was used, nothing of the record stays, and
// a retry is safe. It returns ErrFull if the record would take a log that is
// not empty past Options.MaxSize.
func (l *Log) Append(typ uint8, data []byte) (seq uint64, err error) {
	if l.opt.Sync == NoLog || l.opt.ReadOnly {
		return l.appendNothing()
	}
	if err := l.prepare(); err != nil {
		return 0, err
	}
	s := stagedPool.Get().(*staged)
	s.stage(typ, data, l.frameLimit)

	l.lockToAppend()
	seq, err = l.append(s)
	crowded := len(l.open) > maxOpenFiles && !l.syncing
	l.mu.Unlock()

	s.data = nil
	stagedPool.Put(s)
	if crowded {
		_ = l.Sync() // a failure shows in Commit, Stats or the next Sync
	}
	return seq, err
}

// lockToAppend spins for about as long as a write takes before it sleeps. Being put to sleep
// and woken takes several times that, and would leave a core idle at each meeting of two writers.
func (l *Log) lockToAppend() {
	const spins = 20_000
	for i := 0; i < spins && l.spin; i++ {
		if l.mu.TryLock() {
			return
		}
	}
	l.mu.Lock()
}

// prepare makes the folder ahead of the first append.
func (l *Log) prepare() error {
	if l.dirMade.Load() {
		return nil
	}
	l.markMu.Lock()
	defer l.markMu.Unlock()
	if l.released {
		return ErrClosed
	}
	return l.counted("create the log's folder", l.makeDir())
}

func (l *Log) appendNothing() (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.writable(); err != nil {
		return 0, err
	}
	l.stats.Appends++
	l.wakeTails()
	return l.last.Add(1), nil
}

func (l *Log) append(s *staged) (uint64, error) {
	if l.closed {
		return 0, ErrClosed
	}
	if l.active != nil && l.active.size()+s.size() > l.opt.FileSize {
		l.rotate()
	}
	grows := s.size()
	if l.active == nil {
		grows += fileHeaderSize
	}
	if l.opt.MaxSize > 0 && l.stats.Size > 0 && l.stats.Size+grows > l.opt.MaxSize {
		return 0, ErrFull
	}

	seq := l.last.Load() + 1
	if err := l.write(s, seq); err != nil {
		l.stats.Errors++
		l.discardFragment()
		return 0, fmt.Errorf("append to the log: %w", err)
	}
	l.fate = fateNormal
	l.last.Store(seq)
	l.stats.Size += grows
	l.stats.Bytes += uint64(grows)
	l.stats.Appends++
	if l.opt.Sync != SyncAlways {
		l.wakeTails()
	}
	return seq, nil
}

// write puts a record at the end of the active file, or in a new one.
func (l *Log) write(s *staged, seq uint64) error {
	if l.active == nil {
		if err := l.startFile(seq); err != nil {
			return err
		}
	}
	f := l.active
	start := max(f.size(), fileHeaderSize)
	end := start + s.size()
	outgrown := end > f.allocated
	f.allocated = max(f.allocated, end)
	f.dirty = true
	if err := l.writeFrames(s, seq, start); err != nil {
		return err
	}
	if f.spans == nil {
		f.spans = []span{{seqRange: seqRange{first: seq}, start: start}}
	}
	f.spans[0].last, f.spans[0].end = seq, end
	// Zeros double the bytes written, which pays only for small records.
	if outgrown && l.opt.Sync == SyncAlways && s.size() <= maxStep/8 {
		l.preallocate(f)
	}
	return nil
}

func (l *Log) writeFrames(s *staged, seq uint64, offset int64) error {
	rest := s.data
	for i, sum := range s.sums {
		n := min(len(rest), l.frameLimit)
		h := frame{typ: s.typ, size: uint32(n), seq: seq, synced: l.synced}
		if i > 0 {
			h.flags |= flagContinued
		}
		if i < len(s.sums)-1 {
			h.flags |= flagMore
		}
		h.put(s.buf)
		le.PutUint32(s.buf[frameSumOffset:], l.salt.sum(sum, s.buf, offset))
		if _, err := l.active.w.WriteAt(s.buf, offset); err != nil {
			return err
		}
		if len(s.buf) < frameHeaderSize+n {
			if _, err := l.active.w.WriteAt(rest[:n], offset+frameHeaderSize); err != nil {
				return err
			}
		}
		offset += frameHeaderSize + int64(n)
		rest = rest[n:]
	}
	return nil
}

// startFile makes a new file the active one. Its first sync also makes its
// name durable.
func (l *Log) startFile(first uint64) error {
	id := l.nextID
	l.nextID++
	w, err := l.opt.FS.Create(l.path(id))
	if err != nil {
		return err
	}
	l.active = &logFile{id: id, w: w, allocated: fileHeaderSize}
	l.files = append(l.files, l.active)
	l.open = append(l.open, l.active)
	l.salt = salt{owner: l.opt.Owner, file: id}
	_, err = w.WriteAt(header{owner: l.opt.Owner, id: id, first: first, synced: l.synced, fate: l.fate}.encode(), 0)
	return err
}

// preallocate writes zeros, because space that is merely reserved still costs
// a metadata update when it is first written. On a nearly full disk the file
// does without.
func (l *Log) preallocate(f *logFile) {
	size := f.size()
	end := min((size+min(size, maxStep-minStep)+minStep)&^(minStep-1), l.opt.FileSize)
	if end <= size {
		return
	}
	f.allocated = end
	if _, err := f.w.WriteAt(zeros[:end-size], size); err != nil {
		_ = f.w.Truncate(size) // zeros that stay are harmless
	}
}

// discardFragment undoes a failed write and leaves the file for good: writing
// over the same place would let a power cut mix the two records. Should the
// clean-up fail too, the next file's header overrides the fragment.
func (l *Log) discardFragment() {
	f := l.active
	if f == nil {
		return
	}
	l.active = nil
	if f.size() > 0 {
		_ = f.w.Truncate(f.size())
		return
	}
	// It was created under this same hold of the lock, so no sync is using it.
	f.release()
	l.open = l.open[:len(l.open)-1]
	if l.opt.FS.Remove(l.path(f.id)) == nil {
		l.files = l.files[:len(l.files)-1]
	}
}

// Rotate makes the next record start a new file, so that everything appended
// so far can be trimmed together. It does no I/O.
func (l *Log) Rotate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rotate()
}

func (l *Log) rotate() {
	if l.active != nil {
		l.active = nil
		l.stats.Rotations++
	}
}
