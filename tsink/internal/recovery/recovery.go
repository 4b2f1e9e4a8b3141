// Package recovery collects what Open and Repair had to do, and what they could not save.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

// Loss is data that could not be recovered, field for field as tsink.Loss.
type Loss struct {
	File              string
	Offset            int64
	Series            registry.Identity
	From, To, Points  int64
	FirstSeq, LastSeq uint64
	KeptAs, Reason    string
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

// Report is filled by one goroutine, before the store is handed out.
type Report struct {
	Actions    []string
	Torn, Lost []Loss
	// Of the log's replay.
	Records int
	Points  int64
	Took    time.Duration
}

// Did adds an action.
func (r *Report) Did(format string, args ...any) {
	r.Actions = append(r.Actions, fmt.Sprintf(format, args...))
}

// Lose adds a loss.
func (r *Report) Lose(l Loss) { r.Lost = append(r.Lost, l) }

// LoseSegments adds the losses of a tree. name, which may be nil if none names a series, finds it.
func (r *Report) LoseSegments(lost []compaction.Loss, name Namer) {
	for _, l := range lost {
		loss := Loss{Offset: -1, From: l.Min, To: l.Max, Points: l.Points, KeptAs: l.KeptAs, Reason: l.Cause.Error()}
		if damage, ok := errors.AsType[*binio.CorruptionError](l.Cause); ok {
			loss.File, loss.Offset = damage.File, damage.Offset
			loss.Reason = damage.Reason + strings.TrimPrefix(loss.Reason, damage.Error())
		}
		if l.Series != 0 {
			e, _ := name(l.Series)
			loss.Series = e.Identity
		}
		r.Lose(loss)
	}
}

// Namer returns the labels of a series, if they are known.
type Namer func(id uint64) (registry.Entry, bool)

// Salvage rewrites the damaged segments of a tree. after, if not nil, is told of each one's losses.
func (r *Report) Salvage(ctx context.Context, tree *compaction.Tree, e segfmt.Encoding, name Namer, after func([]compaction.Loss) error) error {
	v := tree.Acquire()
	defer v.Release()
	for _, s := range v.Segments {
		damage := s.Verify(ctx)
		if damage == nil {
			continue
		} else if !errors.Is(damage, binio.ErrCorrupt) {
			return damage
		}
		lost, kept, err := tree.Salvage(ctx, s.ID, e, name)
		if err == nil && after != nil && len(lost) > 0 {
			err = after(lost)
		}
		if err != nil {
			return err
		}
		if kept != "" {
			kept = " and kept its files as " + kept
		}
		r.Did("rewrote a segment (%v)%s", damage, kept)
		r.LoseSegments(lost, name)
	}
	return nil
}
