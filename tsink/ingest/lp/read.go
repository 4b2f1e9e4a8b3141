// Package lp reads and writes InfluxDB line protocol.
//
// Each field is a series: measurement_field, or the measurement alone for a
// field called "value". Tags are its labels, and a field keeps its type.
package lp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// MaxLine is the limit on a line, in bytes.
const MaxLine = 64 << 20

const plainField = "value"

// Options configure Read.
type Options struct {
	Scale ingest.Scale
	// Unit is that of the timestamps: nanoseconds if zero. The minutes and hours
	// of InfluxDB 1 are allowed too.
	Unit time.Duration
	// Now is the timestamp, at the store's precision, of lines that have none.
	Now int64
}

// Read passes each field of r to sink as one row. A line with any fault is
// refused whole. A line break inside a string must be written \n.
func Read(r io.Reader, o Options, sink ingest.Sink) error {
	o.Unit = cmp.Or(o.Unit, time.Nanosecond)
	p := parser{Options: o}
	return text.Each(r, MaxLine, func(number int, line []byte) error {
		if line[0] == '#' {
			return nil
		}
		t, err := p.parse(line)
		if err != nil {
			// The decoder sees one line at a time, so its line number is always 1.
			if fault, ok := errors.AsType[*lineprotocol.DecodeError](err); ok {
				err = fmt.Errorf("invalid line protocol at column %d: %w", fault.Column, fault.Err)
			}
			sink.Refuse(number, err)
			return nil
		}
		for _, row := range p.rows {
			row.Timestamp = t
			if err := sink.Row(number, row); err != nil {
				return err
			}
		}
		return nil
	})
}

type parser struct {
	Options
	labels tsink.Labels
	rows   []tsink.Row
}

func (p *parser) parse(line []byte) (int64, error) {
	if !utf8.Valid(line) {
		return 0, text.ErrEncoding
	}
	p.labels, p.rows = p.labels[:0], p.rows[:0]
	d := lineprotocol.NewDecoderWithBytes(line)
	d.Next()
	name, err := d.Measurement()
	if err != nil {
		return 0, err
	}
	measurement := string(name)
	for {
		key, value, err := d.NextTag()
		if err != nil {
			return 0, err
		}
		if key == nil {
			break
		}
		p.labels = append(p.labels, tsink.Label{Name: string(key), Value: string(value)})
	}
	for {
		key, value, err := d.NextField()
		if err != nil {
			return 0, err
		}
		if key == nil {
			break
		}
		row := tsink.Row{Metric: measurement, Labels: p.labels, Value: fromField(value)}
		if string(key) != plainField {
			row.Metric += "_" + string(key)
		}
		p.rows = append(p.rows, row)
	}
	stamp, err := d.TimeBytes()
	if err != nil || stamp == nil {
		return p.Now, err
	}
	return p.timestamp(stamp)
}

func (p *parser) timestamp(stamp []byte) (int64, error) {
	t, err := p.Scale.Parse(stamp, min(p.Unit, time.Second))
	seconds := max(1, int64(p.Unit/time.Second))
	if err == nil && t*seconds/seconds != t {
		err = fmt.Errorf("time %s in units of %v: %w", stamp, p.Unit, tsink.ErrOverflow)
	}
	return t * seconds, err
}

func fromField(v lineprotocol.Value) tsink.Value {
	switch v.Kind() {
	case lineprotocol.Int:
		return tsink.Int(v.IntV())
	case lineprotocol.Uint:
		return tsink.Uint(v.UintV())
	case lineprotocol.Bool:
		return tsink.Bool(v.BoolV())
	case lineprotocol.String:
		return tsink.String(v.StringV())
	default:
		return tsink.Float(v.FloatV())
	}
}
