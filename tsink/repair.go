package tsink

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/wal"
)

// Loss is data that could not be recovered. Fields that are not known are zero.
type Loss struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"` // -1 if unknown
	// For a segment: the series, and the inclusive times of its lost points.
	Series Identity `json:"series,omitzero"`
	From   int64    `json:"from,omitempty"`
	To     int64    `json:"to,omitempty"`
	Points int64    `json:"points,omitempty"`
	// For the log: the lost writes and deletes.
	FirstSeq uint64 `json:"first_seq,omitempty"`
	LastSeq  uint64 `json:"last_seq,omitempty"`
	// KeptAs is where the damaged bytes were put aside.
	KeptAs string `json:"kept_as,omitempty"`
	Reason string `json:"reason"`
}

// String describes the loss in one line.
func (l Loss) String() string {
	var parts []string
	add := func(when bool, format string, args ...any) {
		if when {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(l.Points > 0, "%d points", l.Points)
	add(l.Series.Metric != "", "of %s", l.Series)
	add((l.From != 0 || l.To != 0 || l.Series.Metric != "") && (l.From != math.MinInt64 || l.To != math.MaxInt64), "from %d to %d", l.From, l.To)
	add(l.FirstSeq > 0, "in writes %d to %d", l.FirstSeq, l.LastSeq)
	add(l.File != "", "in %s", l.File)
	add(l.File != "" && l.Offset >= 0, "at offset %d", l.Offset)
	add(l.KeptAs != "", "(kept as %s)", l.KeptAs)
	return strings.TrimPrefix(strings.Join(parts, " "), "of ") + ": " + l.Reason
}

// RepairReport says what Repair did, and exactly what is lost.
type RepairReport struct {
	Actions []string
	Lost    []Loss
}

// recovery is what Open had to do.
type recovery struct {
	records    int
	points     int64
	took       time.Duration
	torn, lost []Loss
	actions    []string
	registry   error // what was wrong with the series index
	rebuilt    bool
}

func (r *recovery) lose(l Loss) { r.lost = append(r.lost, l) }

func (r *recovery) logLosses(report wal.Report, logger *slog.Logger) {
	convert := func(l wal.Loss) Loss {
		return Loss{File: l.File, Offset: l.Offset, FirstSeq: l.FirstSeq, LastSeq: l.LastSeq, KeptAs: l.KeptAs, Reason: l.Reason}
	}
	for _, l := range report.Torn {
		r.torn = append(r.torn, convert(l))
		logger.Warn("the log ends in an unfinished write", "detail", convert(l).String())
	}
	for _, l := range report.Damaged {
		r.lose(convert(l))
		logger.Error("salvage skipped part of the log", "detail", convert(l).String())
	}
}

func (r *recovery) segmentLosses(lost []compaction.Loss, name func(id uint64) (registry.Entry, bool)) {
	for _, l := range lost {
		loss := Loss{Offset: -1, From: l.Min, To: l.Max, Points: l.Points, KeptAs: l.KeptAs, Reason: l.Cause.Error()}
		if damage, ok := errors.AsType[*CorruptionError](l.Cause); ok {
			loss.File, loss.Offset = damage.File, damage.Offset
			loss.Reason = damage.Reason + strings.TrimPrefix(loss.Reason, damage.Error())
		}
		if l.Series != 0 {
			e, _ := name(l.Series)
			loss.Series = e.Identity
		}
		r.lose(loss)
	}
}

// Repair makes a damaged store whole again. It keeps all that can be read, puts the
// damaged files aside, in the quarantine folder and beside the log, and reports what
// is lost. It leaves a sound store as it is, and may be run again after a crash.
// The store must not be open.
func Repair(ctx context.Context, dir string, opts ...Option) (report RepairReport, err error) {
	o, err := newOptions(opts)
	if err != nil {
		return report, fmt.Errorf("repair: %w", err)
	}
	o.repair, o.salvage, o.manual, o.mustExist, o.readOnly = true, true, true, true, false
	db, err := open(dir, o)
	if err != nil {
		return report, err
	}
	r := &db.recovery
	if r.rebuilt {
		r.actions = append(r.actions, "rebuilt the series index from the segments")
	}
	for _, l := range r.torn {
		r.actions = append(r.actions, "dropped an unfinished write "+l.String())
	}
	names := db.registry.NewReader()
	err = db.salvageSegments(ctx, db.tree, func(id uint64) (registry.Entry, bool) {
		e, ok, err := names.Entry(id, nil)
		return e, ok && err == nil
	}, nil)
	for _, rollup := range db.rollups() {
		if err == nil {
			err = db.salvageRollup(ctx, rollup)
		}
	}
	if err == nil {
		err = db.Flush(ctx)
	}
	if err == nil {
		_, err = db.Verify(ctx)
	}
	return RepairReport{r.actions, r.lost}, markFull(errors.Join(err, db.Close()))
}

// salvageSegments rewrites the damaged segments of a tree. after, if not nil, is told of each loss.
func (db *DB) salvageSegments(ctx context.Context, tree *compaction.Tree, name func(uint64) (registry.Entry, bool), after func([]compaction.Loss) error) error {
	v := tree.Acquire()
	defer v.Release()
	for _, s := range v.Segments {
		damage := s.Verify(ctx)
		if damage == nil {
			continue
		} else if !errors.Is(damage, ErrCorrupt) {
			return damage
		}
		lost, kept, err := tree.Salvage(ctx, s.ID, db.encoding(), name)
		if err == nil && after != nil && len(lost) > 0 {
			err = after(lost)
		}
		if err != nil {
			return err
		}
		action := fmt.Sprintf("rewrote a segment (%v)", damage)
		if kept != "" {
			action += " and kept its files as " + kept
		}
		db.recovery.actions = append(db.recovery.actions, action)
		db.recovery.segmentLosses(lost, name)
	}
	return nil
}

// restoreStoreFile writes the store file anew from its copy in the segment list.
func (db *DB) restoreStoreFile(damage error) error {
	tree, err := compaction.Open(db.dir, compaction.Options{FS: db.opts.fs, ReadOnly: true})
	if err != nil {
		return errors.Join(damage, err)
	}
	defer tree.Close()
	v := tree.Acquire()
	defer v.Release()
	n, err := decodeNote(db.dir, v.Note)
	if err == nil {
		db.file, err = decodeStoreFile("the copy of "+storeFileName, n.Store)
	}
	if err != nil {
		return errors.Join(damage, err)
	}
	db.recovery.actions = append(db.recovery.actions, fmt.Sprintf("restored the store file (%v)", damage))
	return db.file.write(db.opts.fs, db.dir)
}
