// Package importer takes a list of files into a store: it works out how to read
// each before anything is stored, loads them, and reports.
package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/source"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// Options are the user's choices; the zero value detects everything.
type Options struct {
	Format   Format
	Encoding string
	Metric   string
	Labels   tsink.Labels
	TimeUnit time.Duration
	Truncate bool
	Now      time.Time // the time of samples that have none
	Merge    bool      // CSV files may share series
	CSV      csv.Options
}

// Job is one import. Call Plan, Load, Summarize and Close, in that order.
type Job struct {
	Options Options
	Stdin   io.Reader
	Stderr  io.Writer
	Explain func(error) string // words an error for the user

	files     []*file
	failed    int
	summary   ingest.Summary
	precision tsink.Precision
	began     time.Time
}

// file is an input and the way to read it.
type file struct {
	*source.Source
	format   Format
	encoding string
	layout   *csv.Layout
	tag      tsink.Label // keeps it apart from files with the same metrics
}

// Plan works out how to read each file. It reports and drops those that cannot
// be read, and fails only if ctx ends.
func (j *Job) Plan(ctx context.Context, paths []string) error {
	j.began = time.Now()
	for i, path := range paths {
		if path == source.Stdin && slices.Contains(paths[:i], path) {
			j.fail("stdin", errors.New("it can be read only once"))
			continue
		}
		src, err := source.New(ctx, path, j.Stdin)
		if err != nil {
			j.fail(path, err)
			continue
		}
		f := &file{Source: src}
		if err = j.withProgress(f, "checking", func() error { return j.plan(f) }); err == nil {
			j.files = append(j.files, f)
			continue
		}
		src.Close()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		j.fail(f.Title(), err)
	}
	if !j.Options.Merge {
		j.tagFiles()
	}
	return nil
}

func (j *Job) plan(f *file) error {
	o := &j.Options
	stem, ext := f.Split()
	f.encoding = o.Encoding
	err := f.read(f.Peek, func(r io.Reader) error {
		head, err := readHead(r)
		f.format = detect(o.Format, ext, head)
		return err
	})
	if err != nil || f.format != csvTable && f.format != promText {
		return err
	}
	// How to read these two can depend on their last line.
	if err := f.Keep(); err != nil {
		return err
	}
	if f.format == promText {
		return f.read(f.Open, func(r io.Reader) error {
			found, err := prom.IsOpenMetrics(r)
			if found {
				f.format = openMetrics
			}
			return err
		})
	}
	options := o.CSV
	options.Name, options.Metric, options.Encoding, options.TimeUnit = filepath.Base(stem), o.Metric, o.Encoding, o.TimeUnit
	f.layout, err = csv.Infer(f.Open, options)
	return err
}

// read runs fn on the file as UTF-8.
func (f *file) read(open csv.Source, fn func(io.Reader) error) error {
	content, err := open()
	if err != nil {
		return err
	}
	r, encoding, err := text.Decode(content, f.encoding)
	if err == nil {
		f.encoding = encoding
		err = fn(r)
	}
	return cmp.Or(err, content.Close())
}

// tagFiles gives a label to CSV files that take a metric from a header or a file
// name that another file has too: they would overwrite each other.
func (j *Job) tagFiles() {
	owners, stems := map[string]*file{}, map[string]*file{}
	clashing, namesakes := map[*file]bool{}, map[*file]bool{}
	note := func(first map[string]*file, key string, f *file, mark map[*file]bool) {
		if other := first[key]; other == nil {
			first[key] = f
		} else if other.Path != f.Path {
			mark[f], mark[other] = true, true
		}
	}
	name := "file"
	for _, f := range j.files {
		if f.layout == nil || slices.ContainsFunc(f.layout.Columns, func(c csv.Column) bool { return c.Role == csv.Metric }) {
			continue
		}
		stem, _ := f.Split()
		note(stems, filepath.Base(stem), f, namesakes)
		for _, c := range f.layout.Columns {
			if c.Role == csv.Value {
				note(owners, c.Name, f, clashing)
			}
		}
	}
	for j.usesLabel(name) {
		name = "source_" + name
	}
	for f := range clashing {
		stem, _ := f.Split()
		if f.tag = (tsink.Label{Name: name, Value: filepath.Base(stem)}); namesakes[f] {
			f.tag.Value = filepath.ToSlash(f.Title())
		}
	}
}

func (j *Job) usesLabel(name string) bool {
	return j.Options.Labels.Get(name) != "" || slices.ContainsFunc(j.files, func(f *file) bool {
		return f.layout != nil && slices.ContainsFunc(f.layout.Columns, func(c csv.Column) bool { return c.Role == csv.Label && c.Name == name })
	})
}

func (j *Job) fail(title string, err error) {
	j.failed++
	fmt.Fprintln(j.Stderr, render.Printable(title+": "+j.Explain(err)))
}

// Empty reports whether there is no file to load.
func (j *Job) Empty() bool { return len(j.files) == 0 }

// Err says whether any file failed or any row was refused. Each has been
// reported already.
func (j *Job) Err() error {
	switch {
	case j.failed > 0 && j.Empty():
		return errors.New("nothing was imported")
	case j.failed > 0:
		return fmt.Errorf("%s could not be imported in full", units.Plural(j.failed, "file"))
	case j.summary.Refused > 0:
		return fmt.Errorf("%s refused", units.Plural(j.summary.Refused, "row"))
	}
	return nil
}

// Close removes temporary files.
func (j *Job) Close() {
	for _, f := range j.files {
		f.Close()
	}
}
