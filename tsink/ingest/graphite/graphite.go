// Package graphite reads Graphite's plaintext protocol, with tags:
//
//	disk.used;host=a;mount=/ 0.73 1700000000
//
// The path is the metric and the tags are its labels. The time is Unix seconds, with or
// without a fraction; none, or -1, is now.
package graphite

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/internal/promname"
)

// MaxLine is the limit on a line with its ending, in bytes.
const MaxLine = 64 << 10

// Options configure Read.
type Options struct {
	Scale ingest.Scale
	// Now is the timestamp, at the store's precision, of lines that have none.
	Now int64
	// KeepNames leaves paths and tag names as they are. Otherwise what PromQL would
	// need quotes for, such as a dot, becomes an underscore.
	KeepNames bool
}

// Read passes each line of data to sink as one row. Its only errors are the sink's.
func Read(data []byte, o Options, sink ingest.Sink) error {
	var labels tsink.Labels
	number := 0
	for line := range bytes.Lines(data) {
		if number++; len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		row, err := o.parse(line, labels[:0])
		if labels = row.Labels; err != nil {
			sink.Refuse(number, err)
		} else if err := sink.Row(number, row); err != nil {
			return err
		}
	}
	return nil
}

func (o *Options) parse(line []byte, labels tsink.Labels) (row tsink.Row, err error) {
	if len(line) > MaxLine || !utf8.Valid(line) {
		return row, fmt.Errorf("the line is not UTF-8, or is over %d bytes", MaxLine)
	}
	fields := bytes.Fields(line)
	if len(fields) < 2 || len(fields) > 3 {
		return row, fmt.Errorf("%.80q is not PATH VALUE TIME", bytes.TrimSpace(line))
	}
	path, tags, tagged := strings.Cut(string(fields[0]), ";")
	if path == "" {
		return row, errors.New("the path is empty")
	}
	row = tsink.Row{Metric: o.name(path), Labels: labels, Timestamp: o.Now}
	for tagged {
		var tag string
		tag, tags, tagged = strings.Cut(tags, ";")
		name, value, _ := strings.Cut(tag, "=")
		if name == "" || value == "" {
			return row, fmt.Errorf("tag %.80q is not NAME=VALUE", tag)
		}
		row.Labels = append(row.Labels, tsink.Label{Name: o.name(name), Value: value})
	}
	value, err := strconv.ParseFloat(string(fields[1]), 64)
	if err != nil {
		return row, fmt.Errorf("value %.40q is not a number", fields[1])
	}
	if row.Value = tsink.Float(value); len(fields) == 3 && string(fields[2]) != "-1" {
		row.Timestamp, err = o.Scale.Parse(fields[2], time.Second)
	}
	return row, err
}

func (o *Options) name(s string) string {
	if o.KeepNames {
		return s
	}
	return promname.Clean(s)
}
