package jsonl

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// WriteChange writes one change as one line. A write is {"sequence":N,"series":[...]}, with
// each series as Write gives it. A delete is {"sequence":N,"delete":SELECTOR}, with "first"
// and "last", in milliseconds and inclusive, where its range has them.
func (w *Writer) WriteChange(c tsink.Change) error {
	b := strconv.AppendUint(append(w.line[:0], `{"sequence":`...), c.Sequence, 10)
	if c.Delete != nil {
		b = w.appendDelete(b, c.Delete)
	} else {
		b = append(w.appendRows(append(b, `,"series":[`...), c.Rows), ']')
	}
	w.line = append(b, "}\n"...)
	_, err := w.out.Write(w.line)
	return err
}

func (w *Writer) appendDelete(b []byte, q *tsink.Query) []byte {
	var matchers []string
	for _, m := range q.Matchers {
		matchers = append(matchers, strconv.Quote(m.Name)+m.Op.String()+strconv.Quote(m.Value))
	}
	b = appendString(append(b, `,"delete":`...), "{"+strings.Join(matchers, ",")+"}")
	first, last := q.Range.Bounds()
	if first > math.MinInt64 {
		b = w.scale.Append(append(b, `,"first":`...), first, time.Millisecond)
	}
	if last < math.MaxInt64 {
		b = w.scale.Append(append(b, `,"last":`...), last, time.Millisecond)
	}
	return b
}

// appendRows joins neighbouring rows of one series and kind.
func (w *Writer) appendRows(b []byte, rows []tsink.Row) []byte {
	var s tsink.Series
	for len(rows) > 0 {
		head := rows[0]
		s.Reset()
		for s.Metric, s.Labels = head.Metric, head.Labels; len(rows) > 0; rows = rows[1:] {
			if r := &rows[0]; r.Metric != head.Metric || r.Value.Kind() != head.Value.Kind() || !slices.Equal(r.Labels, head.Labels) {
				break
			}
			s.Add(rows[0].Timestamp, rows[0].Value)
		}
		if b, _ = w.appendSeries(b, &s, 0, math.MaxInt, math.MaxInt); len(rows) > 0 {
			b = append(b, ',')
		}
	}
	return b
}
