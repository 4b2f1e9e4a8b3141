package tsink

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/commit"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Measurement is several typed values of one source and time. Each field is stored as the
// series name_field with the tags as its labels, or as name itself if it is called "value",
// which is also how line protocol is stored. Fields share their timestamps on disk.
type Measurement struct {
	Name      string
	Tags      Labels
	Timestamp int64
	Fields    []Field
}

// Field is one value of a Measurement.
type Field struct {
	Name  string
	Value Value
}

func fieldMetric(measurement, field string) string {
	if field == "value" {
		return measurement
	}
	return measurement + "_" + field
}

// InsertMeasurements stores measurements as one batch, like InsertWithResult. Stored counts
// fields. A refusal is of one field, and has the index of its measurement.
func (db *DB) InsertMeasurements(ctx context.Context, measurements []Measurement) (Result, error) {
	metrics := make(map[[2]string]string)
	return write(ctx, db.committer, func(b *commit.Batch) {
		for i := range measurements {
			m := &measurements[i]
			if m.Name == "" || len(m.Fields) == 0 {
				b.Refuse(i, fmt.Errorf("%w: a measurement needs a name and a field", ErrInvalid))
				continue
			}
			for j := range m.Fields {
				f, refused := &m.Fields[j], len(b.Refused())
				metric, ok := metrics[[2]string{m.Name, f.Name}]
				if !ok {
					metric = fieldMetric(m.Name, f.Name)
					metrics[[2]string{m.Name, f.Name}] = metric
				}
				if f.Name == "" {
					b.Refuse(i, fmt.Errorf("%w: no name", ErrInvalid))
				} else {
					b.Row(i, metric, m.Tags, m.Timestamp, &f.Value.raw)
				}
				if all := b.Refused(); len(all) > refused {
					all[refused].Err = fmt.Errorf("field %q: %w", f.Name, all[refused].Err)
				}
			}
		}
	})
}

// Table is the chosen fields of one set of tags, aligned by time, or a piece of them. The
// caller may keep it.
type Table struct {
	Tags       Labels
	Timestamps []int64
	// Fields holds, for each field asked for, a value for each timestamp. Where the field has
	// none, it is the zero Value.
	Fields    [][]Value
	Continued bool // for all but the first piece of these tags
}

// SelectFields streams fields of the measurement q.Metric, for each set of tags that q
// matches, sorted by tags. q.Limit counts timestamps.
func (db *DB) SelectFields(ctx context.Context, q Query, fields ...string) iter.Seq2[*Table, error] {
	return stream(func(visit func(*Table) error) error {
		if q.Metric == "" || len(fields) == 0 {
			return fmt.Errorf("%w: name a measurement and at least one field", ErrInvalid)
		}
		var metrics, patterns []string
		for _, f := range fields {
			metrics = append(metrics, fieldMetric(q.Metric, f))
			patterns = append(patterns, regexp.QuoteMeta(fieldMetric(q.Metric, f)))
		}
		q := q
		q.Metric, q.Matchers = "", append(slices.Clone(q.Matchers), Matcher{Name: MetricLabel, Op: Regexp, Value: strings.Join(patterns, "|")})
		return db.read(ctx, q, func(s *scan.Snapshot) error { return tables(ctx, s, metrics, visit) })
	})
}

func tables(ctx context.Context, s *scan.Snapshot, metrics []string, visit func(*Table) error) error {
	if err := s.CheckSeriesLimit(ctx); err != nil {
		return err
	}
	entries, err := s.SortedEntries(ctx)
	if err != nil {
		return err
	}
	byTags := func(a, b registry.Entry) int { return Identity{Labels: a.Labels}.Compare(Identity{Labels: b.Labels}) }
	slices.SortStableFunc(entries, byTags)
	c := s.Cursor(ctx)
	defer c.Close()
	for len(entries) > 0 {
		tags, ids := entries[0], make([]uint64, len(metrics))
		for ; len(entries) > 0 && byTags(entries[0], tags) == 0; entries = entries[1:] {
			for i, metric := range metrics {
				if metric == entries[0].Metric {
					ids[i] = entries[0].ID
				}
			}
		}
		if err := align(c, tags.Labels, ids, visit); err != nil {
			return err
		}
	}
	return nil
}

// align reads a few thousand points of each field at a time, and joins them.
func align(c *scan.Cursor, tags Labels, ids []uint64, visit func(*Table) error) error {
	const window = 8192
	q := c.Snapshot.Request
	first, last := q.First, q.Last
	for taken := 0; q.Limit == 0 || taken < q.Limit; {
		want := window
		if q.Limit > 0 {
			want = min(want, q.Limit-taken)
		}
		columns, times := make([][]Point, len(ids)), []int64(nil)
		for i, id := range ids {
			if id == 0 {
				continue
			}
			err := c.Seek(id)
			c.First, c.Last = max(c.First, first), min(c.Last, last)
			if err = errors.Join(err, c.Read(want, pieces(func(piece *Series) error {
				columns[i], times = piece.appendPoints(columns[i]), append(times, piece.Timestamps...)
				return nil
			}))); err != nil {
				return err
			}
		}
		// The first want times of all fields are among the first want of each.
		slices.Sort(times)
		if q.Descending {
			slices.Reverse(times)
		}
		times = slices.Compact(times)
		if times = times[:min(len(times), want)]; len(times) == 0 {
			return nil
		}
		end := times[len(times)-1]
		if err := visit(&Table{slices.Clone(tags), times, spreadOver(times, columns), taken > 0}); err != nil {
			return err
		}
		switch taken += len(times); {
		case len(times) < want || end == first && q.Descending || end == last && !q.Descending:
			return nil
		case q.Descending:
			last = end - 1
		default:
			first = end + 1
		}
	}
	return nil
}

func spreadOver(times []int64, columns [][]Point) [][]Value {
	fields := make([][]Value, len(columns))
	for i, points := range columns {
		fields[i] = make([]Value, len(times))
		for j, t := range times {
			if len(points) > 0 && points[0].Timestamp == t {
				fields[i][j], points = points[0].Value, points[1:]
			}
		}
	}
	return fields
}
