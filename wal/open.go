package wal

import (
	"fmt"
	"runtime"

	"github.com/tsink/tsink-go/binio"
)

// overlapSize is the size of log from which its sync runs beside the replay.
// Smaller logs keep a fixed order of file operations.
const overlapSize = 16 << 20

// Report says what Open or Verify found.
type Report struct {
	Records int   // replayed
	Bytes   int64 // of their payloads
	Torn    []Loss
	Damaged []Loss
}

// Loss is a part of the log that was not replayed.
type Loss struct {
	File          string
	Offset, Bytes int64
	// FirstSeq and LastSeq are, for damage, the records lost; when their bytes
	// span several files the first Loss carries them. For a torn tail they
	// are the whole records dropped with it. Zero means none.
	FirstSeq, LastSeq uint64
	KeptAs            string // the file with a copy of the bytes, if one was made
	Reason            string
}

// Open checks the log in dir, calls replay (unless nil) for each record past
// Options.After in order, and returns the log ready for appends. An error from
// replay ends Open and is returned as it is.
//
// Damage fails a strict Open before the first callback and with nothing
// changed on disk. Otherwise the torn tail is dropped, and the replayed records
// are durable by the time Open returns; the caller may store them and raise
// After sooner than that. Open needs free space only to salvage, and creates
// neither the folder nor a log file. The report is valid even with an error.
func Open(dir string, o Options, replay func(Record) error) (*Log, Report, error) {
	o, err := o.withDefaults()
	if err != nil {
		return nil, Report{}, err
	}
	l := &Log{dir: dir, opt: o, frameLimit: maxFramePayload, stopTimer: func() {}}
	l.syncDone.L, l.spin = &l.mu, o.Sync != SyncAlways && runtime.GOMAXPROCS(0) > 1
	s, err := l.recoveryScan()
	if err != nil {
		return nil, Report{}, fmt.Errorf("open the log: %w", err)
	}
	report := Report{Torn: s.torn, Damaged: s.damaged}
	if len(s.damaged) > 0 && !o.Salvage {
		return nil, report, damageError(s.damaged[0])
	}
	l.adopt(s)
	if err := l.recover(s, &report, replay); err != nil {
		return nil, report, err
	}
	if o.Sync == SyncPeriodic && !o.ReadOnly {
		l.startTimer()
	}
	return l, report, nil
}

func damageError(loss Loss) error {
	return binio.Corrupt(loss.File, loss.Offset, "%s; salvage opens the log without it and keeps the damaged bytes", loss.Reason)
}

func (l *Log) adopt(s *recoveryScan) {
	for _, f := range s.files {
		if len(f.kept) > 0 {
			l.files = append(l.files, &logFile{id: f.id, spans: f.kept, headerless: !f.intact && !f.newHeader})
			l.stats.Size += endOf(f.kept)
		}
	}
	l.saved, l.published, l.nextID, l.horizon = s.mark, s.mark.published, s.mark.nextID, s.horizon
	l.last.Store(s.last)
	l.advance(s.last)
}

// recover repairs, syncs and replays the scanned log.
func (l *Log) recover(s *recoveryScan, report *Report, replay func(Record) error) error {
	if l.opt.ReadOnly || !s.exists {
		return l.replay(s.floor, report, replay)
	}
	if err := s.repair(); err != nil {
		return fmt.Errorf("recover the log: %w", err)
	}
	if l.stats.Size < overlapSize {
		if err := s.syncKept(); err != nil {
			return fmt.Errorf("recover the log: %w", err)
		}
		return l.replay(s.floor, report, replay)
	}
	synced := make(chan error, 1)
	go func() { synced <- s.syncKept() }()
	err := l.replay(s.floor, report, replay)
	if failed := <-synced; err == nil && failed != nil {
		return fmt.Errorf("recover the log: %w", failed)
	}
	return err
}

func (l *Log) replay(after uint64, report *Report, replay func(Record) error) error {
	var r reader
	defer r.close()
	visit := func(e entry) error {
		if e.Seq <= after {
			return nil
		}
		report.Records++
		report.Bytes += int64(len(e.Data))
		if replay == nil {
			return nil
		}
		return replay(e.Record)
	}
	for _, f := range l.files {
		if f.last() <= after {
			continue
		}
		if err := r.open(l, f.id); err != nil {
			return err
		}
		for _, sp := range f.spans {
			if err := r.each(sp, visit); err != nil {
				return err
			}
		}
	}
	return nil
}
