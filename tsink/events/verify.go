package events

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// VerifyReport says what Verify read, and what is wrong with it.
type VerifyReport struct {
	Segments      int
	Events, Bytes int64 // those in the logs included
	Problems      []error
}

// Verify reads the manifest, the logs and every segment back, and checks their checksums,
// their columns and their indexes. Writes go on meanwhile. The error joins the report's problems.
func (s *Store) Verify(ctx context.Context) (VerifyReport, error) {
	v, err := s.view()
	if err != nil {
		return VerifyReport{}, err
	}
	defer v.release()
	m, damage, err := readManifest(s.opts.fs, s.dir)
	problems := []error{damage, err}
	for _, sh := range s.shards {
		problems = append(problems, sh.log.Verify())
	}
	for _, n := range v.fileNumbers() {
		if err := ctx.Err(); err != nil {
			return VerifyReport{}, err
		}
		problems = append(problems, v.files[n].Verify())
	}
	for _, r := range m.Remembered {
		if i := v.remembered(r.Name); i >= 0 && v.Remembered[i].Mark == 0 && len(r.Files) > 0 && r.Files[0] <= v.LastFile {
			problems = append(problems, binio.Corrupt(segmentPath(s.dir, r.Files[0]), -1, "this or a later file of the result %q cannot be opened", r.Name))
		}
	}
	stats := s.stats(v)
	problems = slices.DeleteFunc(problems, func(err error) bool { return err == nil })
	return VerifyReport{stats.Segments, stats.Events, stats.DiskBytes, problems}, errors.Join(problems...)
}

// Loss is events that Repair could not save.
type Loss struct {
	File   string    `json:"file"`
	KeptAs string    `json:"kept_as,omitempty"` // where the damaged bytes are now
	Type   string    `json:"type,omitempty"`    // empty if unknown
	Events int       `json:"events,omitempty"`  // 0 if unknown, and then so are the times
	From   time.Time `json:"from,omitzero"`
	To     time.Time `json:"to,omitzero"` // included
	Reason string    `json:"reason"`
}

// String describes the loss in one line.
func (l Loss) String() string {
	what := "events"
	if l.Type != "" {
		what += " of " + l.Type
	}
	if l.Events > 0 {
		what = fmt.Sprintf("%d %s from %s to %s", l.Events, what, l.From.Format(time.RFC3339Nano), l.To.Format(time.RFC3339Nano))
	}
	if what += " in " + l.File + ": " + l.Reason; l.KeptAs != "" {
		what += " (kept as " + l.KeptAs + ")"
	}
	return what
}

// RepairReport says what Repair did.
type RepairReport struct {
	Actions []string
	Lost    []Loss
}

// Repair makes a damaged store usable. It keeps every log record and every zone that can
// be read, builds damaged indexes again, and leaves the damaged files beside the others.
// Remembered results are made afresh. The store must not be open. A retry is safe.
func Repair(ctx context.Context, dir string, opts ...Option) (RepairReport, error) {
	return repair(ctx, dir, newOptions(opts))
}

func repair(ctx context.Context, dir string, o options) (report RepairReport, err error) {
	if o.mustExist = true; o.readOnly {
		return report, ErrReadOnly
	}
	s, err := open(dir, o, &report)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, s.release()) }()
	// First, so that no result outlives the events it counts.
	if err := s.commit(nil, func(m *manifest) error { m.forgetResults(); return nil }, func() {}); err != nil {
		return report, err
	}
	v, err := s.view()
	if err != nil {
		return report, err
	}
	defer v.release()
	for _, e := range v.Segments {
		if err := ctx.Err(); err != nil {
			return report, err
		} else if err := v.files[e.File].Verify(); errors.Is(err, ErrCorrupt) {
			if err := s.salvage(ctx, v.state, e, &report); err != nil {
				return report, err
			}
		} else if err != nil {
			return report, err
		}
	}
	return report, s.Flush(ctx)
}

func (s *Store) salvage(ctx context.Context, st *state, e segmentEntry, report *RepairReport) error {
	kept, err := s.keepDamaged(e.File)
	if err != nil {
		return err
	}
	report.Actions = append(report.Actions, "rewrote the readable zones of "+st.files[e.File].path)
	return s.rewrite(ctx, st, []segmentEntry{e}, func(f *file, b column.Bounds, err error) error {
		if !errors.Is(err, ErrCorrupt) {
			return err
		}
		report.Lost = append(report.Lost, Loss{f.path, kept, st.Types[e.Type].Name, b.Rows, timeValue(b.MinTime).Time(), timeValue(b.MaxTime).Time(), err.Error()})
		return nil
	})
}

// setAside reports a segment that cannot be opened.
func (s *Store) setAside(report *RepairReport, number uint64, l Loss) (err error) {
	l.File = segmentPath(s.dir, number)
	l.KeptAs, err = s.keepDamaged(number)
	report.Lost = append(report.Lost, l)
	return err
}

// keepDamaged gives a segment a second name that nothing removes.
func (s *Store) keepDamaged(number uint64) (string, error) {
	name := segmentPath(s.dir, number)
	err := vfs.LinkOrCopy(s.opts.fs, name, name+".damaged")
	if errors.Is(err, iofs.ErrNotExist) {
		return "", nil
	} else if errors.Is(err, iofs.ErrExist) {
		err = nil
	}
	return name + ".damaged", err
}
