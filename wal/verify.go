package wal

import (
	"errors"
	"io/fs"
	"slices"
)

// Verify checks a log that nobody is writing, and changes nothing. The report
// lists all damage; the error is the one that Open would return.
func Verify(dir string, o Options) (Report, error) {
	strict := !o.Salvage
	o.ReadOnly, o.Salvage = true, true
	l, report, err := Open(dir, o, nil)
	if err != nil {
		return report, err
	}
	if strict && len(report.Damaged) > 0 {
		err = damageError(report.Damaged[0])
	}
	return report, errors.Join(err, l.Close())
}

// Verify reads the open log back and checks every checksum, without holding up
// appends or trims.
func (l *Log) Verify() error {
	files, err := l.trusted()
	if err != nil {
		return err
	}
	var r reader
	defer r.close()
	for _, f := range files {
		if err := l.verifyFile(&r, f); err != nil && !l.trimmed(f.last()) {
			return err
		}
	}
	l.markMu.Lock()
	defer l.markMu.Unlock()
	if _, err := l.readMark(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// trusted returns a copy of the list of files, without the records of failed syncs.
func (l *Log) trusted() ([]*logFile, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, ErrClosed
	}
	var files []*logFile
	for _, f := range l.files {
		if len(f.spans) == 0 || l.failureAt(f.spans[0].first) != nil {
			continue
		}
		spans := slices.Clone(f.spans)
		if failed := l.failureAt(f.last()); failed != nil {
			spans[0].last = failed.first - 1
		}
		files = append(files, &logFile{id: f.id, spans: spans, headerless: f.headerless})
	}
	return files, nil
}

func (l *Log) verifyFile(r *reader, f *logFile) error {
	if err := r.open(l, f.id); err != nil {
		return err
	}
	r.limit = f.spans[0].end
	if _, err := r.header(); err != nil && !f.headerless {
		return err
	}
	for _, sp := range f.spans {
		if err := r.each(sp, func(entry) error { return nil }); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) trimmed(seq uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return seq <= l.horizon
}
