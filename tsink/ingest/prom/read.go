// Package prom reads the Prometheus text exposition format and OpenMetrics 1.0.
//
// It gives Prometheus' own parsers a line at a time, so that it streams, knows
// line numbers and goes on after a bad line. Labels are kept as written: le="1"
// does not become le="1.0".
package prom

import (
	"bytes"
	"errors"
	"io"
	"time"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// MaxLine is the limit on a line, in bytes. It is under the 16 MiB past which
// Prometheus' label sets panic.
const MaxLine = 8 << 20

const endMark = "# EOF"

// Options configure Read.
type Options struct {
	Scale ingest.Scale
	// OpenMetrics selects that format, whose timestamps are seconds and not
	// milliseconds, and which must end in "# EOF".
	OpenMetrics bool
	// Now is the timestamp, at the store's precision, of samples that have none.
	Now int64
	// OnMetadata, if set, gets each family that has any, before its samples.
	OnMetadata func(Metadata)
	// OnExemplar, if set, gets each exemplar after the row that carries it.
	// The labels of both are valid during the call.
	OnExemplar func(tsink.Row, Exemplar)
}

// Metadata is what the HELP, TYPE and UNIT lines say of a metric family.
type Metadata struct {
	Family, Type, Help, Unit string
}

// Exemplar is an observation behind a sample.
type Exemplar struct {
	Labels    tsink.Labels
	Value     float64
	Timestamp int64 // at the store's precision, rounded down; the sample's if it has none
}

// IsOpenMetrics reads all of r and reports whether it has the end mark of OpenMetrics.
func IsOpenMetrics(r io.Reader) (found bool, err error) {
	err = text.Each(r, MaxLine, func(_ int, line []byte) error {
		found = found || string(line) == endMark
		return nil
	})
	return found, err
}

// Read passes each sample of r to sink.
func Read(r io.Reader, o Options, sink ingest.Sink) error {
	p := parser{Options: o, sink: sink, symbols: labels.NewSymbolTable()}
	ended := false
	err := text.Each(r, MaxLine, func(number int, line []byte) error {
		if ended = string(line) == endMark; ended {
			return nil
		}
		return p.parse(number, line)
	})
	p.endMetadata()
	if err == nil && o.OpenMetrics && !ended {
		return errors.New(`OpenMetrics text does not end in "# EOF": it may be cut short`)
	}
	return err
}

type parser struct {
	Options
	sink     ingest.Sink
	symbols  *labels.SymbolTable
	line     []byte
	labels   tsink.Labels
	metadata Metadata
}

func (p *parser) parse(number int, line []byte) error {
	if !utf8.Valid(line) {
		p.sink.Refuse(number, text.ErrEncoding)
		return nil
	}
	p.line = append(append(p.line[:0], line...), '\n')
	var entries textparse.Parser
	if p.OpenMetrics {
		// An empty HELP or UNIT needs back the space that trimming took.
		if line[0] == '#' && bytes.Count(line, []byte(" ")) == 2 {
			p.line = append(p.line[:len(line)], " \n"...)
		}
		entries = textparse.NewOpenMetricsParser(p.line, p.symbols)
	} else {
		entries = textparse.NewPromParser(p.line, p.symbols, false)
	}
	entry, err := entries.Next()
	if err != nil {
		p.sink.Refuse(number, err)
		return nil
	}
	switch entry {
	case textparse.EntrySeries:
		p.endMetadata()
		return p.sample(number, entries)
	case textparse.EntryHelp:
		family, help := entries.Help()
		p.describe(family).Help = string(help)
	case textparse.EntryType:
		family, kind := entries.Type()
		p.describe(family).Type = string(kind)
	case textparse.EntryUnit:
		family, unit := entries.Unit()
		p.describe(family).Unit = string(unit)
	default:
	}
	return nil
}

func (p *parser) describe(family []byte) *Metadata {
	if p.metadata.Family != string(family) {
		p.endMetadata()
		p.metadata.Family = string(family)
	}
	return &p.metadata
}

func (p *parser) endMetadata() {
	if p.metadata.Family != "" && p.OnMetadata != nil {
		p.OnMetadata(p.metadata)
	}
	p.metadata = Metadata{}
}

func (p *parser) sample(number int, entries textparse.Parser) error {
	_, stamp, value := entries.Series()
	var set labels.Labels
	entries.Labels(&set)
	p.labels = appendLabels(p.labels[:0], set)
	row := tsink.Row{Metric: set.Get(tsink.MetricLabel), Labels: p.labels, Timestamp: p.Now, Value: tsink.Float(value)}

	var e exemplar.Exemplar
	hasExemplar := entries.Exemplar(&e)
	if stamp != nil {
		var err error
		if row.Timestamp, err = p.Scale.Parse(p.stampText(entries), p.unit()); err != nil {
			p.sink.Refuse(number, err)
			return nil
		}
	}
	if err := p.sink.Row(number, row); err != nil || !hasExemplar || p.OnExemplar == nil {
		return err
	}
	out := Exemplar{Labels: appendLabels(nil, e.Labels), Value: e.Value, Timestamp: row.Timestamp}
	if e.HasTs {
		var err error
		scale := ingest.Scale{Precision: p.Scale.Precision, Truncate: true}
		if out.Timestamp, err = scale.Parse(lastField(p.line), time.Second); err != nil {
			p.sink.Refuse(number, err)
			return nil
		}
	}
	p.OnExemplar(row, out)
	return nil
}

func (p *parser) unit() time.Duration {
	if p.OpenMetrics {
		return time.Second
	}
	return time.Millisecond
}

// stampText finds the sample's timestamp as written, because the parser takes
// OpenMetrics' through a float and cuts it to milliseconds.
func (p *parser) stampText(entries textparse.Parser) []byte {
	if !p.OpenMetrics {
		return lastField(p.line)
	}
	series, _, _ := entries.Series()
	rest, _, _ := bytes.Cut(p.line[len(series):], []byte(" # "))
	return lastField(rest)
}

func lastField(b []byte) []byte {
	b = bytes.TrimSpace(b)
	return b[bytes.LastIndexAny(b, " \t")+1:]
}

func appendLabels(dst tsink.Labels, set labels.Labels) tsink.Labels {
	named := false // a second name stays a label, for the store to refuse
	set.Range(func(l labels.Label) {
		if l.Name == tsink.MetricLabel && !named {
			named = true
			return
		}
		dst = append(dst, tsink.Label{Name: l.Name, Value: l.Value})
	})
	return dst
}
