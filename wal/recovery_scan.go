package wal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/tsink/tsink-go/binio"
)

// recoveryScan is what recovery finds in a folder, without changing it.
type recoveryScan struct {
	log      *Log
	exists   bool
	names    []string
	files    []*checkedFile
	mark     mark       // as it should be once the folder is repaired
	unsynced []seqRange // records whose sync failed
	floor    uint64     // replay starts past it
	synced   uint64     // the furthest anything says the log was synced
	last     uint64
	horizon  uint64

	torn, damaged []Loss
}

// checkedFile is a file and what is kept of it.
type checkedFile struct {
	*scanned
	kept      []span
	accounted bool // whatever follows kept is already reported as damage
	newHeader bool
}

func (l *Log) recoveryScan() (*recoveryScan, error) {
	names, err := l.opt.FS.List(l.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s := &recoveryScan{log: l, exists: err == nil, names: names}
	if err := s.readMark(); err != nil {
		return nil, err
	}
	if err := s.scanFiles(); err != nil {
		return nil, err
	}
	s.follow()
	for _, f := range s.files {
		s.checkFile(f)
	}
	s.findHorizon()
	return s, nil
}

func (s *recoveryScan) readMark() error {
	l := s.log
	s.floor = l.opt.After
	if !slices.Contains(s.names, markName) {
		return nil
	}
	m, err := l.readMark()
	if errors.Is(err, binio.ErrCorrupt) {
		info, err := l.opt.FS.Stat(l.markPath())
		s.damaged = append(s.damaged, Loss{File: l.markPath(), Bytes: info.Size, Reason: "the published mark is damaged"})
		return err
	}
	s.mark, s.synced = m, m.synced
	sortRanges(s.mark.salvaged)
	if m.published > s.floor {
		// A salvage replays those that are still here and reports the rest.
		s.damaged = append(s.damaged, Loss{File: l.markPath(), Reason: fmt.Sprintf(
			"records up to %d were published, but the caller holds only those up to %d", m.published, s.floor)})
		s.mark.published, s.synced = s.floor, max(s.synced, m.published)
	}
	return err
}

// scanFiles goes from the newest file to the oldest, as each overrides those before it.
func (s *recoveryScan) scanFiles() error {
	var ids []uint64
	s.mark.nextID = max(s.mark.nextID, 1)
	for _, name := range s.names {
		if id, ok := parseName(name); ok {
			s.mark.nextID = max(s.mark.nextID, id+1)
			if name == fileName(id) {
				ids = append(ids, id)
			}
		}
	}
	slices.Sort(ids)
	var r reader
	defer r.close()
	s.files = make([]*checkedFile, len(ids))
	limit := uint64(maxSeq + 1)
	for i, id := range slices.Backward(ids) {
		f, err := s.log.scan(&r, id, limit)
		if err != nil {
			return err
		}
		s.files[i] = &checkedFile{scanned: f}
		limit = min(limit, f.overrides())
		s.synced = max(s.synced, f.synced)
		if f.header.fate != fateNormal {
			s.unsynced = append(s.unsynced, seqRange{f.header.synced + 1, f.header.first - 1})
		}
	}
	sortRanges(s.unsynced)
	return nil
}

func sortRanges(ranges []seqRange) {
	slices.SortFunc(ranges, func(a, b seqRange) int { return cmp.Compare(a.first, b.first) })
}

// required returns the first sequence from seq on whose absence has no excuse.
func (s *recoveryScan) required(seq uint64) uint64 {
	for {
		next := skipRanges(s.unsynced, skipRanges(s.mark.salvaged, seq))
		if next == seq {
			return seq
		}
		seq = next
	}
}

// follow walks the chain of sequences through the files and decides at each
// gap whether it is excused, damage, or the place where a crash ended the log.
func (s *recoveryScan) follow() {
	next := s.floor + 1
	from := 0 // the file in which the chain was last seen
chain:
	for i, f := range s.files {
		for _, sp := range f.spans {
			switch need := s.required(next); {
			case skipRanges(s.mark.salvaged, next) >= sp.first:
			case need == sp.first || need > sp.first && f.header.fate != fateNormal && sp.first == f.header.first:
				// The log goes on after a failed sync. A salvage may remove or
				// replace the header that says so, and leaves word in the mark.
				if f.header.fate == fateNormal {
					s.excuse(seqRange{next, sp.first - 1})
				}
			case need > sp.first:
				continue // what follows a hole among doubtful records is no prefix
			case need <= s.synced:
				s.blame(seqRange{next, sp.first - 1}, from, i, sp.start)
			default:
				break chain
			}
			f.kept = append(f.kept, sp)
			next, from = max(next, sp.last+1), i
		}
	}
	if s.required(next) <= s.synced {
		s.blame(seqRange{next, s.synced}, from, len(s.files), 0)
	}
	s.last = skipRanges(s.mark.salvaged, next) - 1
}

// blame reports the synced records in gap as lost, and with them every byte
// from where the chain broke in file from to offset resume of file to.
func (s *recoveryScan) blame(gap seqRange, from, to int, resume int64) {
	need := s.required(gap.first)
	what := fmt.Sprintf("records %d to %d were synced but", need, gap.last)
	if need == gap.last {
		what = fmt.Sprintf("record %d was synced but", need)
	}
	var losses []Loss
	for i := from; i <= to && i < len(s.files); i++ {
		f := s.files[i]
		start, end := endOf(f.kept), resume
		if i < to {
			end, f.accounted = f.used, true
		} else if start == 0 && f.intact {
			start = fileHeaderSize
		}
		if start < end {
			losses = append(losses, Loss{File: s.log.path(f.id), Offset: start, Bytes: end - start, Reason: what + " cannot be read"})
		}
	}
	if len(losses) == 0 {
		losses = append(losses, s.absence(from, to, what))
	}
	losses[0].FirstSeq, losses[0].LastSeq = need, gap.last
	if to == len(s.files) { // nothing is left to say how far the log went
		losses[0].Reason += "; any later records are lost too"
	}
	s.damaged = append(s.damaged, losses...)
	s.excuse(gap)
}

// excuse lets the opens that follow a salvage be strict.
func (s *recoveryScan) excuse(gap seqRange) {
	s.mark.salvaged = append(s.mark.salvaged, gap)
	sortRanges(s.mark.salvaged)
}

// absence names the likeliest place of records that left no bytes behind.
func (s *recoveryScan) absence(from, to int, what string) Loss {
	id := s.mark.nextID - 1
	if to < len(s.files) {
		id = s.files[to].id - 1
	}
	for _, f := range s.files[min(from, to):to] {
		if len(f.kept) == 0 || f.id == id {
			return Loss{File: s.log.path(f.id), Offset: endOf(f.kept), Reason: what + " the file ends too soon"}
		}
	}
	return Loss{File: s.log.path(max(id, 1)), Reason: what + " the file is missing"}
}

// checkFile reports a damaged header and a torn tail.
func (s *recoveryScan) checkFile(f *checkedFile) {
	path, end := s.log.path(f.id), endOf(f.kept)
	// No power cut can lose the header and keep the frame in the same sector.
	if !f.intact && end > 0 && f.kept[0].start == fileHeaderSize && f.kept[len(f.kept)-1].last > s.floor {
		f.newHeader = true
		s.damaged = append(s.damaged, Loss{File: path, Bytes: fileHeaderSize, Reason: "the file header is damaged"})
	}
	if f.accounted || f.used <= end || f.intact && f.used <= fileHeaderSize {
		return
	}
	loss := Loss{File: path, Offset: end, Bytes: f.used - end, Reason: "the write was not known to be synced and did not complete"}
	for _, sp := range f.spans {
		if sp.start >= end {
			loss.FirstSeq, loss.LastSeq = cmp.Or(loss.FirstSeq, sp.first), sp.last
		}
	}
	s.torn = append(s.torn, loss)
}

// findHorizon finds the last record that is missing only because the caller
// holds it elsewhere. A Tail must not pass over it in silence.
func (s *recoveryScan) findHorizon() {
	next := uint64(1)
	for _, f := range s.files {
		for _, sp := range f.kept {
			if next <= s.floor && s.required(next) < sp.first {
				s.horizon = min(sp.first-1, s.floor)
			}
			next = sp.last + 1
		}
	}
	if next <= s.floor {
		s.horizon = s.floor
	}
}
