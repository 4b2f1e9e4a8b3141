// Package importer takes a list of files into a store: it works out how to read
// each before anything is stored, loads them, and reports.
package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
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
	Merge    bool      // files may share series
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
	j.began, paths = time.Now(), expand(paths)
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

// expand does for patterns like *.csv what the shells of Windows leave undone.
func expand(patterns []string) (paths []string) {
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(pattern) // a bad pattern is a file's name
		if _, err := os.Lstat(pattern); err == nil || len(matches) == 0 {
			matches = []string{pattern}
		}
		paths = append(paths, matches...)
	}
	return paths
}

func (j *Job) plan(f *file) error {
	o := &j.Options
	_, ext := f.Split()
	f.encoding = o.Encoding
	err := f.read(f.Peek, func(r io.Reader) error {
		head, err := readHead(r)
		f.format = detect(o.Format, ext, head)
		return err
	})
	if err != nil || !slices.Contains([]Format{csvTable, jsonRecords, promText, openMetrics}, f.format) {
		return err
	}
	// How to read these can depend on their last line.
	if err := f.Keep(); err != nil {
		return err
	}
	if f.format == promText || f.format == openMetrics {
		return f.read(f.Open, func(r io.Reader) error {
			found, err := prom.IsOpenMetrics(r)
			if found {
				f.format = openMetrics
			}
			return err
		})
	}
	options := o.CSV
	options.Name, options.Metric, options.Encoding, options.TimeUnit = f.stem(), o.Metric, o.Encoding, o.TimeUnit
	if f.format == jsonRecords {
		f.layout, err = inferRecords(f, options)
	} else {
		f.layout, err = csv.Infer(f.Open, options)
	}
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

// stem returns the file's name without its folder and extensions.
func (f *file) stem() string {
	stem, _ := f.Split()
	return filepath.Base(stem)
}

func (j *Job) fail(title string, err error) {
	j.failed++
	fmt.Fprintln(j.Stderr, render.Printable(title+": "+j.Explain(err)))
}

// Empty reports whether there is no file to load.
func (j *Job) Empty() bool { return len(j.files) == 0 }

// Infers reports whether any file is a table to which the options of CSV apply.
func (j *Job) Infers() bool {
	return slices.ContainsFunc(j.files, func(f *file) bool { return f.layout != nil && !f.layout.Exported })
}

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
