package csv

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/table"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Read passes each value of the file to sink as one row. A record whose time or
// labels cannot be read is refused whole, a bad value alone. Empty cells and
// those like NA are no points, and no faults.
func (l *Layout) Read(scale ingest.Scale, sink ingest.Sink) error {
	if l.Exported {
		return l.readExport(scale, sink)
	}
	r := reader{Layout: l, scale: scale, sink: sink, passes: passes{}, values: l.with(Value), keys: l.keys()}
	return l.each(r.record)
}

type reader struct {
	*Layout
	scale        ingest.Scale
	sink         ingest.Sink
	values, keys []int
	labels       tsink.Labels
	passes       passes
}

func (r *reader) record(rec record) error {
	row, err := r.identify(rec)
	if err != nil {
		r.sink.Refuse(rec.line, err)
		return nil
	}
	metric := row.Metric
	for _, i := range r.values {
		c, content := &r.Columns[i], cell(rec.cells, i)
		kind := c.Kind
		if c.kinds != nil {
			kind = cmp.Or(c.kinds[r.hash(rec.cells, r.keys)], kind)
		}
		if content == "" || r.missing(content) && (kind != tsink.KindString || slices.Contains(r.absent, content)) {
			continue
		}
		if row.Value, err = c.parse(kind, content); err != nil {
			r.sink.Refuse(rec.line, fmt.Errorf("column %s: %w", r.title(i), err))
			continue
		}
		switch {
		case metric == "":
			row.Metric = c.Name
		case c.Name == "":
			row.Metric = metric
		default:
			row.Metric = metric + "_" + c.Name
		}
		row.Labels = append(r.labels, c.labels...) //nolint:gocritic // each column's own go after the shared ones
		if err := r.sink.Row(rec.line, row); err != nil {
			return err
		}
	}
	return nil
}

// identify reads what the values of a record share.
func (r *reader) identify(rec record) (row tsink.Row, err error) {
	if rec.err != nil {
		return row, rec.err
	}
	r.labels = r.labels[:0]
	for _, i := range r.keys {
		switch c, content := &r.Columns[i], cell(rec.cells, i); {
		case !utf8.ValidString(content):
			return row, fmt.Errorf("column %s: %w", r.title(i), text.ErrEncoding)
		case c.Role == Label:
			r.labels = append(r.labels, tsink.Label{Name: c.Name, Value: content})
		case content == "":
			return row, fmt.Errorf("column %s has no metric", r.title(i))
		case row.Metric == "":
			row.Metric = content
		case content != "value":
			row.Metric += "_" + content
		}
	}
	row.Timestamp, err = r.timestamp(rec.cells)
	return row, err
}

func (r *reader) timestamp(cells []string) (int64, error) {
	c := &r.clock
	content := c.text(cells)
	if c.spelling == epochNumber {
		return r.epoch(content)
	}
	d, ok := c.date(content)
	t, exists := ordered(d, c.order).Wall()
	switch {
	case !ok || !exists:
		return 0, fmt.Errorf("time %.40q is not a date", content)
	case d.HasOffset:
		t = t.Add(-time.Duration(d.Offset) * time.Second)
	case c.zone != nil:
		var err error
		if t, err = r.passes.resolve(c, t, func() uint64 { return r.hash(cells, r.keys) }); err != nil {
			return 0, err
		}
	}
	return r.scale.Timestamp(t)
}

func (r *reader) epoch(content string) (int64, error) {
	plain, ok := epochText(content)
	if !ok {
		return 0, fmt.Errorf("time %.40q is not a number", content)
	}
	if n, _ := strconv.ParseFloat(plain, 64); r.clock.guessed && epochUnit(n) != r.clock.unit {
		return 0, ambiguous("TimeUnit", "time %.40q is not of the size of the others, which are in %s", content, unitNames[r.clock.unit])
	}
	return r.scale.Parse([]byte(plain), r.clock.unit)
}

func (c *Column) parse(kind tsink.Kind, content string) (tsink.Value, error) {
	switch kind {
	case tsink.KindString:
		if !utf8.ValidString(content) {
			return tsink.Value{}, text.ErrEncoding
		}
		return tsink.String(content), nil
	case tsink.KindBool:
		if b, ok := parseBool(content); ok {
			return tsink.Bool(b), nil
		}
		return tsink.Value{}, fmt.Errorf("%.40q is neither true nor false", content)
	default:
		return c.parseNumber(kind, content)
	}
}

// factors are the units that a number cannot be supposed to have left out.
var factors = []string{"%", "k", "K", "M", "Mil", "Mio", "B", "Bil", "G", "T"}

func (c *Column) parseNumber(kind tsink.Kind, content string) (v tsink.Value, err error) {
	n, ok := table.ParseNumber(content)
	plain := n.Point
	if c.decimal == ',' {
		plain = n.Comma
	}
	switch {
	case !ok:
		return v, fmt.Errorf("%.40q is not a number", content)
	case plain == "":
		return v, fmt.Errorf("%.40q is not a number where the decimal mark is %q", content, c.decimal)
	case n.Unit != c.unit && (n.Unit != "" || slices.Contains(factors, c.unit) && !needsNoUnit(n)):
		return v, fmt.Errorf("%.40q has another unit than the rest of its column", content)
	case kind == tsink.KindInt:
		var i int64
		i, err = strconv.ParseInt(plain, 10, 64)
		v = tsink.Int(i)
	case kind == tsink.KindUint:
		var u uint64
		u, err = strconv.ParseUint(plain, 10, 64)
		v = tsink.Uint(u)
	default:
		var f float64
		f, err = strconv.ParseFloat(plain, 64)
		v = tsink.Float(f)
	}
	if err != nil {
		return v, fmt.Errorf("%.40q does not fit a %v", content, kind)
	}
	return v, nil
}
