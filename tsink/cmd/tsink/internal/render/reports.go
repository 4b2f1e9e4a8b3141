package render

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
)

// Stats writes what a store holds. The counters of work done are left out,
// because a store that was opened for this has done none.
func Stats(w io.Writer, s tsink.Stats) error {
	perPoint, state := "-", "ok"
	if s.Points > 0 {
		perPoint = fmt.Sprintf("%.3f", float64(s.DiskBytes)/float64(s.Points))
	}
	if !s.Health.Healthy {
		state = s.Health.Error
	}
	var b strings.Builder
	for _, row := range [][2]string{
		{"series", units.Count(s.Series)},
		{"points", units.Count(s.Points)},
		{"disk", units.Size(s.DiskBytes)},
		{"bytes a point", perPoint},
		{"segments", units.Count(s.Segments)},
		{"tombstones", units.Count(s.Tombstones)},
		{"precision", s.Precision},
		{"health", state},
	} {
		fmt.Fprintf(&b, "%-14s %s\n", row[0], row[1])
	}
	for _, row := range limitRows(s) {
		fmt.Fprintf(&b, "%-14s %s\n", row[0], row[1])
	}
	for i, v := range []tsink.Volume{s.Tier.Warm, s.Tier.Cold} {
		if v.Segments > 0 {
			fmt.Fprintf(&b, "%-14s %s in %s\n", [...]string{"warm tier", "cold tier"}[i], units.Size(v.Bytes), units.Plural(v.Segments, "segment"))
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// limitRows are those of the settings in force, and of what waits or is held back, if anything.
func limitRows(s tsink.Stats) (rows [][2]string) {
	add := func(when bool, name, value string) {
		if when {
			rows = append(rows, [2]string{name, value})
		}
	}
	span := func(d time.Duration, zero string) string {
		if d <= 0 {
			return zero
		}
		return model.Duration(d).String()
	}
	r := s.Retention
	add(r.Period > 0, "retention", span(r.Period, ""))
	for _, selector := range slices.Sorted(maps.Keys(s.RetentionRules)) {
		add(true, "retention", span(s.RetentionRules[selector], "for ever")+" for "+Printable(selector))
	}
	add(r.DiskLimit > 0, "disk limit", units.Size(r.DiskLimit))
	add(len(rows) > 0, "expiry grace", span(r.Grace, "none"))
	add(!r.PendingUntil.IsZero(), "pending expiry",
		fmt.Sprintf("%s, for good at %s", units.Plural(r.PendingPoints, "point"), r.PendingUntil.UTC().Format(time.RFC3339)))
	add(s.Memory.PinnedBytes > 0, "pinned", units.Size(s.Memory.PinnedBytes))
	add(s.ReserveBytes > 0, "reserve", units.Size(s.ReserveBytes))
	return rows
}

// Repair writes what a repair did, and each loss. Without a precision, times
// are bare timestamps.
func Repair(w io.Writer, r tsink.RepairReport, p *tsink.Precision) error {
	at := func(t int64) string {
		if p == nil {
			return strconv.FormatInt(t, 10)
		}
		return units.Time(*p, t)
	}
	var b strings.Builder
	for _, action := range r.Actions {
		fmt.Fprintln(&b, action)
	}
	var points int64
	uncounted := 0
	for _, loss := range r.Lost {
		points += loss.Points
		if loss.Points == 0 {
			uncounted++
		}
		b.WriteString("lost: ")
		switch {
		case loss.Series.Metric != "" && loss.Points == 0:
			fmt.Fprintf(&b, "an unknown number of points of %s from %s to %s", Printable(loss.Series.String()), at(loss.From), at(loss.To))
		case loss.Series.Metric != "":
			fmt.Fprintf(&b, "%s of %s from %s to %s", units.Plural(loss.Points, "point"), Printable(loss.Series.String()), at(loss.From), at(loss.To))
		case loss.Points > 0:
			fmt.Fprintf(&b, "%s of unknown series from %s to %s", units.Plural(loss.Points, "point"), at(loss.From), at(loss.To))
		case loss.FirstSeq > 0 && loss.LastSeq >= loss.FirstSeq:
			fmt.Fprintf(&b, "writes %d to %d", loss.FirstSeq, loss.LastSeq)
		case (loss.From != 0 || loss.To != 0) && (loss.From != math.MinInt64 || loss.To != math.MaxInt64):
			fmt.Fprintf(&b, "data from %s to %s", at(loss.From), at(loss.To))
		default:
			b.WriteString("data of unknown extent")
		}
		fmt.Fprintf(&b, "\n  %s", loss.File)
		if loss.Offset >= 0 {
			fmt.Fprintf(&b, " at offset %d", loss.Offset)
		}
		fmt.Fprintf(&b, ": %s\n", loss.Reason)
		if loss.KeptAs != "" {
			fmt.Fprintf(&b, "  the damaged bytes are kept in %s\n", loss.KeptAs)
		}
	}
	switch {
	case len(r.Lost) == 0 && len(r.Actions) == 0:
		b.WriteString("nothing to repair\n")
	case len(r.Lost) == 0:
		b.WriteString("no loss was found\n")
	case uncounted == 0:
		fmt.Fprintf(&b, "%s lost in all\n", units.Plural(points, "point"))
	case points == 0:
		fmt.Fprintf(&b, "an unknown number of points lost, in %s\n", units.Plural(uncounted, "part"))
	default:
		fmt.Fprintf(&b, "at least %s lost, and an unknown number in %s\n", units.Plural(points, "point"), units.Plural(uncounted, "more part"))
	}
	_, err := io.WriteString(w, b.String())
	return err
}
