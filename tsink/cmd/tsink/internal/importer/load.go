package importer

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/csv"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
	"github.com/tsink/tsink-go/tsink/ingest/promjson"
)

// Load stores the planned files in order. A file that breaks off is reported,
// and the next is read; the error is that of the store, or of ctx.
func (j *Job) Load(ctx context.Context, db *tsink.DB) error {
	// Ending ctx stops the reading. What has been read is still stored.
	loader := ingest.NewLoader(context.WithoutCancel(ctx), db)
	j.precision = db.Precision()
	return j.loadAll(ctx, loader, func(f *faults) { loader.OnRefused, loader.OnOverwritten = f.refuse, f.overwrite })
}

// Send is Load for a running server.
func (j *Job) Send(ctx context.Context, server *remote.Client) error {
	loader := server.NewLoader(context.WithoutCancel(ctx))
	j.precision = server.Precision()
	return j.loadAll(ctx, loader, func(f *faults) { loader.OnRefused = f.refuse })
}

type loader interface {
	ingest.Sink
	Flush() error
	Summary() ingest.Summary
}

func (j *Job) loadAll(ctx context.Context, loader loader, watch func(*faults)) error {
	defer func() { j.summary = loader.Summary() }()
	for _, f := range j.files {
		var faults faults
		watch(&faults)
		labels := j.Options.Labels
		if f.tag.Name != "" {
			labels = append(slices.Clip(labels), f.tag)
		}
		sink := &watchedSink{Sink: ingest.WithLabels(loader, labels)}
		readErr := j.withProgress(f, "importing", func() error { return j.load(f, sink) })
		err := cmp.Or(sink.err, loader.Flush())
		faults.report(j.Stderr, f.Title(), j.Explain)
		if err != nil {
			return fmt.Errorf("storing %s: %w", f.Title(), err)
		}
		if readErr != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if readErr != nil {
			j.fail(f.Title(), readErr)
		}
	}
	return nil
}

func (j *Job) load(f *file, sink ingest.Sink) error {
	o := &j.Options
	scale := ingest.Scale{Precision: j.precision, Truncate: o.Truncate}
	if f.layout != nil {
		return f.layout.Read(scale, sink)
	}
	now, err := ingest.Scale{Precision: j.precision, Truncate: true}.Timestamp(o.Now)
	if err != nil {
		return err
	}
	return f.read(f.Open, func(r io.Reader) error {
		switch f.format {
		case jsonLines:
			return jsonl.Read(r, jsonl.Options{Scale: scale, Unit: o.TimeUnit}, sink)
		case lineProto:
			return lp.Read(r, lp.Options{Scale: scale, Unit: o.TimeUnit, Now: now}, sink)
		case promJSON:
			return promjson.Read(r, promjson.Options{Scale: scale, Metric: cmp.Or(o.Metric, csv.CleanName(f.stem()))}, sink)
		default:
			return prom.Read(r, prom.Options{Scale: scale, OpenMetrics: f.format == openMetrics, Now: now}, sink)
		}
	})
}

// watchedSink remembers a failure of the store, which a reader returns like its own.
type watchedSink struct {
	ingest.Sink
	err error
}

func (s *watchedSink) Row(line int, row tsink.Row) error {
	s.err = s.Sink.Row(line, row)
	return s.err
}

func (s *watchedSink) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	s.err = s.Sink.Column(line, metric, labels, points)
	return s.err
}

// withProgress runs fn, with a bar for the bytes of f if someone is watching.
func (j *Job) withProgress(f *file, doing string, fn func() error) error {
	if _, terminal := render.Columns(j.Stderr); !terminal || f.Size == 0 {
		return fn()
	}
	bar := progressbar.NewOptions64(f.Size,
		progressbar.OptionSetWriter(j.Stderr),
		progressbar.OptionSetDescription(fmt.Sprintf("%s %.24s", doing, render.Printable(filepath.Base(f.Title())))),
		progressbar.OptionSetWidth(16),
		progressbar.OptionShowBytes(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionClearOnFinish())
	f.Progress = &progress{bar, f.Size}
	defer func() {
		f.Progress = nil
		_ = bar.Finish() // a terminal that fails is no reason to fail the import
	}()
	return fn()
}

// progress stops short of the end, as a file may be read more than once, or grow.
type progress struct {
	bar  *progressbar.ProgressBar
	left int64 // negative if the size is unknown
}

func (p *progress) Write(b []byte) (int, error) {
	n := int64(len(b))
	if p.left >= 0 {
		n = min(n, p.left-1)
		p.left -= n
	}
	_ = p.bar.Add64(n) // as for Finish
	return len(b), nil
}
