package tsink

import (
	"context"
	"errors"
	"fmt"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

// Loss is data that could not be recovered. Fields that are not known are zero: without
// Points, any number may be lost.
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
func (l Loss) String() string { return recovery.Loss(l).String() }

func losses(all []recovery.Loss) (out []Loss) {
	for _, l := range all {
		out = append(out, Loss(l))
	}
	return out
}

// RepairReport says what Repair did, and exactly what is lost.
type RepairReport struct {
	Actions []string
	Lost    []Loss
}

// Repair makes a damaged store whole again. It keeps all that can be read, puts the
// damaged files aside, in the quarantine folder and beside the log, and reports what
// is lost. It leaves an undamaged store as it is, and may be run again after a crash.
// The store must not be open.
func Repair(ctx context.Context, dir string, opts ...Option) (report RepairReport, err error) {
	o, err := newOptions(opts)
	if err != nil {
		return report, fmt.Errorf("repair: %w", err)
	}
	o.Repair, o.Salvage, o.Manual, o.MustExist, o.ReadOnly = true, true, true, true, false
	db, err := open(dir, o)
	if err != nil {
		return report, err
	}
	r := &db.recovery
	for _, l := range r.Torn {
		r.Did("dropped an unfinished write %s", l)
	}
	names := db.index.NewReader()
	err = r.Salvage(ctx, db.manifest.Tree(), o.Encoding(), func(id uint64) (registry.Entry, bool) {
		e, ok, err := names.Entry(id, nil)
		return e, ok && err == nil
	}, nil)
	for _, each := range db.rollups.List() {
		if err == nil {
			err = each.Salvage(ctx, r)
		}
	}
	if err == nil {
		err = db.Flush(ctx)
	}
	if err == nil {
		_, err = db.Verify(ctx)
	}
	return RepairReport{Actions: r.Actions, Lost: losses(r.Lost)}, errs.MarkFull(errors.Join(err, db.Close()))
}
