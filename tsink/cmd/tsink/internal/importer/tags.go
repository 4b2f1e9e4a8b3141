package importer

import (
	"fmt"
	"hash/maphash"
	"io"
	"math"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

// maxClaims bounds what is remembered to find files that would overwrite each other.
const maxClaims = 1 << 20

// tagFiles gives a label to files that would overwrite each other for want of
// saying where they are from: tables with a metric in common, and scrapes with
// a series in common that has no time.
func (j *Job) tagFiles() {
	seed := maphash.MakeSeed()
	owners, clashing := map[uint64]*file{}, map[*file]bool{}
	for _, f := range j.files {
		j.claims(f, func(key string) {
			h := maphash.String(seed, key)
			if other := owners[h]; other != nil && filepath.Clean(other.Path) != filepath.Clean(f.Path) {
				clashing[f], clashing[other] = true, true
			} else if other == nil && len(owners) < maxClaims {
				owners[h] = f
			}
		})
	}
	name := "file"
	for j.usesLabel(name) {
		name = "source_" + name
	}
	stems := map[string]int{}
	for f := range clashing {
		stems[f.stem()]++
	}
	for f := range clashing {
		if f.tag = (tsink.Label{Name: name, Value: f.stem()}); stems[f.stem()] > 1 {
			f.tag.Value = filepath.ToSlash(filepath.Clean(f.Title()))
		}
	}
}

// claims calls claim with what f must not share with another file.
func (j *Job) claims(f *file, claim func(key string)) {
	switch {
	case len(j.files) < 2:
	case f.format == promText || f.format == openMetrics:
		o := prom.Options{Scale: ingest.Scale{Precision: tsink.Second, Truncate: true}, OpenMetrics: f.format == openMetrics, Now: math.MinInt64}
		// Loading meets any fault again, and reports it.
		_ = f.read(f.Open, func(r io.Reader) error { return prom.Read(r, o, untimed(claim)) })
	case f.layout != nil && !slices.ContainsFunc(f.layout.Columns, func(c csv.Column) bool { return c.Role == csv.Metric }):
		for _, c := range f.layout.Columns {
			if c.Role == csv.Value {
				claim(c.Name)
			}
		}
	}
}

// untimed is a sink that is told the series of the samples without a time.
type untimed func(series string)

func (u untimed) Row(_ int, row tsink.Row) error {
	if row.Timestamp == math.MinInt64 {
		u(fmt.Sprintf("%s%q", row.Metric, row.Labels))
	}
	return nil
}

func (untimed) Column(int, string, tsink.Labels, tsink.Column) error { return nil }
func (untimed) Refuse(int, error)                                    {}

func (j *Job) usesLabel(name string) bool {
	return j.Options.Labels.Get(name) != "" || slices.ContainsFunc(j.files, func(f *file) bool {
		return f.layout != nil && slices.ContainsFunc(f.layout.Columns, func(c csv.Column) bool { return c.Role == csv.Label && c.Name == name })
	})
}
