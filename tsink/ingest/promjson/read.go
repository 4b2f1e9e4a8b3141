// Package promjson reads what the Prometheus query API returns: whole
// responses, their bare "result" arrays, or single series, one after another.
//
// It streams, holding one series at a time.
package promjson

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/valuetext"
)

// MaxSeries is the limit on the JSON of one series, in bytes.
const MaxSeries = 128 << 20

// Options configure Read.
type Options struct {
	Scale ingest.Scale
	// Metric names the series that have no name, such as the result of sum().
	Metric string
}

// Read passes each series of r to sink as one column. A series with any fault
// is refused whole. So are native histograms, of which the API gives too little
// to store them.
func Read(r io.Reader, o Options, sink ingest.Sink) error {
	in := &position{r: r, line: 1}
	p := parser{Options: o, sink: sink, in: in, json: json.NewDecoder(in)}
	for {
		token, err := p.json.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = p.nested(token, 0)
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return &ingest.LineError{Line: p.line(), Err: err}
		}
	}
}

type parser struct {
	Options
	sink ingest.Sink
	in   *position
	json *json.Decoder
}

// maxDepth allows for an array of responses, each with data, result and series.
const maxDepth = 5

func (p *parser) line() int { return p.in.advance(p.json.InputOffset()) }

// nested reads the array or object that token opens.
func (p *parser) nested(token json.Token, depth int) error {
	if depth > maxDepth || token != json.Delim('[') && token != json.Delim('{') {
		return fmt.Errorf("expected a matrix or a vector of series, found %.40v", token)
	}
	if token == json.Delim('{') {
		return p.object(depth)
	}
	for p.json.More() {
		if err := p.descend(depth); err != nil {
			return err
		}
	}
	_, err := p.json.Token()
	return err
}

func (p *parser) descend(depth int) error {
	token, err := p.json.Token()
	if err != nil {
		return err
	}
	return p.nested(token, depth+1)
}

func (p *parser) object(depth int) error {
	line := p.line()
	fields := map[string]json.RawMessage{}
	wrapper := false
	for p.json.More() {
		key, err := p.json.Token()
		if err != nil {
			return err
		}
		var raw json.RawMessage
		switch name, _ := key.(string); name {
		case "data", "result":
			wrapper, err = true, p.descend(depth)
		case "metric", "value", "values", "histogram", "histograms", "error":
			err = p.json.Decode(&raw)
			fields[name] = raw
		default:
			err = p.json.Decode(&raw)
		}
		if err != nil {
			return err
		}
		p.line()
	}
	if _, err := p.json.Token(); err != nil {
		return err
	}
	if message := fields["error"]; message != nil {
		return fmt.Errorf("the response holds an error: %.200s", message)
	}
	if wrapper {
		return nil
	}
	return p.series(line, fields)
}

func (p *parser) series(line int, fields map[string]json.RawMessage) error {
	if fields["histogram"] != nil || fields["histograms"] != nil {
		p.sink.Refuse(line, errors.New("the query API does not give enough of a native histogram to store it"))
		if fields["value"] == nil && fields["values"] == nil {
			return nil
		}
	}
	var set map[string]string
	if err := json.Unmarshal(fields["metric"], &set); err != nil {
		p.sink.Refuse(line, errors.New(`not a series: "metric" must be an object of strings`))
		return nil
	}
	metric := cmp.Or(set[tsink.MetricLabel], p.Metric)
	delete(set, tsink.MetricLabel)
	var labels tsink.Labels
	for name, value := range set {
		labels = append(labels, tsink.Label{Name: name, Value: value})
	}
	points, err := p.points(fields)
	if err != nil {
		p.sink.Refuse(line, fmt.Errorf("series %.80s: %w", metric, err))
		return nil
	}
	return p.sink.Column(line, metric, labels, points)
}

func (p *parser) points(fields map[string]json.RawMessage) (c tsink.Column, err error) {
	list := fields["values"]
	if list == nil && fields["value"] != nil {
		list = fmt.Appendf(nil, "[%s]", fields["value"])
	}
	// One pair at a time, as all of them would take many times the room of their text.
	pairs, errPairs := json.NewDecoder(bytes.NewReader(list)), errors.New(`"values" must be pairs of a time and a value`)
	if token, err := pairs.Token(); err != nil || token != json.Delim('[') && token != nil {
		return c, errPairs
	}
	for pair := []json.RawMessage(nil); pairs.More(); {
		if pairs.Decode(&pair) != nil {
			return c, errPairs
		}
		if len(pair) != 2 {
			return c, fmt.Errorf("a point has %d parts and not a time and a value", len(pair))
		}
		t, err := p.Scale.Parse(pair[0], time.Second)
		if err != nil {
			return c, err
		}
		f, err := valuetext.ParseFloat(bytes.Trim(pair[1], `"`))
		if err != nil {
			return c, err
		}
		c.Add(t, tsink.Float(f))
	}
	return c, nil
}
