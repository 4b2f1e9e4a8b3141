// Package jsonl reads and writes the exchange format of VictoriaMetrics, one
// series a line, extended so that every tsink value and timestamp survives:
//
//	{"metric":{"__name__":"up","job":"a"},"values":[1,"NaN"],"timestamps":[1700000000000,1700000000000.5]}
//
// Timestamps are milliseconds, with a fraction where they are finer. A series
// that is not float64 has a "type", and an aggregate that is not exact has
// "inexact". docs/import.md has the whole format.
package jsonl

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/valuetext"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// MaxLine is the limit on a line, in bytes. It holds the largest string that a
// store takes even if every byte of it needs an escape.
const MaxLine = 128 << 20

// Options configure Read.
type Options struct {
	Scale ingest.Scale
	Unit  time.Duration // of the timestamps; milliseconds if zero
}

// Read passes each series of r to sink as one column. A series with any fault
// is refused whole. It also takes the series as JSON tools leave them: in an
// array, or indented over several lines.
//
// If sink has a method MarkInexact(tsink.Range), that is given the Inexact of
// a series that has one, just before the series.
func Read(r io.Reader, o Options, sink ingest.Sink) error {
	o.Unit = cmp.Or(o.Unit, time.Millisecond)
	p := parser{Options: o, sink: sink}
	var open indented
	abandon := func() {
		if open.depth > 0 {
			sink.Refuse(open.line, errors.New("invalid JSON: an object is opened and never closed"))
			open.depth = 0
		}
	}
	defer abandon()
	return text.Each(r, MaxLine, func(number int, line []byte) error {
		// A line cut after its first brace must not swallow the lines that follow.
		if open.depth > 0 && line[0] == '{' && bytes.Contains(line, []byte(`"timestamps"`)) {
			abandon()
		}
		if open.depth == 0 && string(line) != "{" {
			return p.line(number, line)
		}
		if open.add(number, line); len(open.text) > MaxLine {
			return fmt.Errorf("the series at line %d is %w: the limit is %d bytes", open.line, text.ErrTooLong, MaxLine)
		}
		if open.depth > 0 {
			return nil
		}
		return p.line(open.line, open.text)
	})
}

// line reads the series on one line, and passes over what is only framing.
func (p *parser) line(number int, line []byte) error {
	for _, remark := range []string{"#", "//", "```"} {
		if bytes.HasPrefix(line, []byte(remark)) {
			return nil
		}
	}
	if !utf8.Valid(line) {
		p.sink.Refuse(number, text.ErrEncoding)
		return nil
	}
	s := scanner{line: line, stop: len(line)}
	for {
		for c := s.peek(); c == '[' || c == ',' || c == ']'; c = s.peek() {
			s.at++
		}
		if s.at == s.stop {
			return nil
		}
		if err := p.parse(&s); err != nil {
			p.sink.Refuse(number, err)
		} else if err := p.sink.Column(number, p.metric, p.labels, p.points); err != nil {
			return err
		}
		if s.err != nil {
			return nil // refused above; where the next series starts is unknown
		}
	}
}

type parser struct {
	Options
	sink   ingest.Sink
	metric string
	labels tsink.Labels
	points tsink.Column
	times  []int64
}

func (p *parser) parse(s *scanner) (err error) {
	var metric, values, times, inexact part
	kind := tsink.KindFloat
	s.expect('{', "an object")
	for i := 0; s.more(i, '}'); i++ {
		switch name, value := s.member(); name {
		case "metric":
			metric = value
		case "values":
			values = value
		case "timestamps":
			times = value
		case "inexact":
			inexact = value
		case "type":
			kind, err = valuetext.ParseKind(string(s.unquote(value)))
		}
	}
	if err = cmp.Or(s.err, err); err != nil {
		return err
	}
	if metric.end == 0 || values.end == 0 || times.end == 0 {
		return errors.New(`not a series: a line needs "metric", "values" and "timestamps"`)
	}
	if err := p.parseLabels(s.within(metric)); err != nil {
		return err
	}
	if err := p.parseTimes(s.within(times)); err != nil {
		return err
	}
	marker, ok := p.sink.(interface{ MarkInexact(tsink.Range) })
	if err := p.parseValues(s.within(values), kind); err != nil || inexact.end == 0 || !ok {
		return err
	}
	if err := p.parseTimes(s.within(inexact)); err != nil || len(p.times) != 2 {
		return errors.New(`"inexact" is not a first and a last timestamp`)
	}
	marker.MarkInexact(tsink.Inclusive(p.times[0], p.times[1]))
	return nil
}

func (p *parser) parseLabels(s scanner) error {
	p.metric, p.labels = "", p.labels[:0]
	s.expect('{', "an object of labels")
	for i := 0; s.more(i, '}'); i++ {
		name, value := s.member()
		switch raw := s.text(value); {
		case s.err != nil, string(raw) == "null":
		case raw[0] == '{' || raw[0] == '[':
			return fmt.Errorf("label %.40q is not a string", name)
		case name == tsink.MetricLabel && p.metric == "":
			p.metric = string(s.unquote(value))
		default:
			p.labels = append(p.labels, tsink.Label{Name: name, Value: string(s.unquote(value))})
		}
	}
	if s.err == nil && p.metric == "" {
		return errors.New(`"metric" has no "__name__"`)
	}
	return s.err
}

func (p *parser) parseTimes(s scanner) error {
	p.times = p.times[:0]
	s.expect('[', "an array of timestamps")
	for i := 0; s.more(i, ']'); i++ {
		t, err := p.Scale.Parse(s.unquote(s.value()), p.Unit)
		if err != nil {
			return cmp.Or(s.err, err)
		}
		p.times = append(p.times, t)
	}
	return s.err
}

func (p *parser) parseValues(s scanner, kind tsink.Kind) error {
	p.points.Reset()
	s.expect('[', "an array of values")
	var last []byte
	var v tsink.Value
	n := 0
	for ; s.more(n, ']'); n++ {
		item := s.value()
		if s.err != nil || n >= len(p.times) {
			continue
		}
		// Runs of one value are the rule in monitoring data.
		if raw := s.text(item); !bytes.Equal(raw, last) {
			var err error
			if v, err = parseValue(&s, item, kind); err != nil {
				return cmp.Or(s.err, err)
			}
			last = raw
		}
		p.points.Add(p.times[n], v)
	}
	if s.err == nil && n != len(p.times) {
		return fmt.Errorf("%d values but %d timestamps", n, len(p.times))
	}
	return s.err
}

func parseValue(s *scanner, item part, kind tsink.Kind) (tsink.Value, error) {
	switch raw := s.text(item); {
	case kind == tsink.KindFloat && string(raw) == "null":
		return tsink.Float(math.NaN()), nil // as VictoriaMetrics writes it
	case kind == tsink.KindString && raw[0] == '{':
		var v struct{ Base64 *[]byte }
		if err := json.Unmarshal(raw, &v); err == nil && v.Base64 != nil {
			return tsink.String(string(*v.Base64)), nil
		}
		return tsink.Value{}, fmt.Errorf(`value %.40q is neither a string nor {"base64":...}`, raw)
	case (kind == tsink.KindString || kind == tsink.KindBytes) && raw[0] != '"':
		return tsink.Value{}, fmt.Errorf("value %.40q is not a string", raw)
	}
	return valuetext.Parse(kind, s.unquote(item))
}
