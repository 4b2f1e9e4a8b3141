package eventshell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/eventfile"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/source"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

const (
	batchEvents   = 8192
	batchBytes    = 4 << 20 // of text, so that a request stays within a server's limits
	shownRefusals = 10
)

// Importer stores files. With no Store it only prints how it would.
type Importer struct {
	eventfile.Options
	Store  Store
	Widen  bool // a stored schema may gain what a file needs
	Stdin  io.Reader
	Report io.Writer

	Stored, Refused int
}

// Import stores one file. Bad rows are reported and counted, and are no error.
func (im *Importer) Import(ctx context.Context, path string) error {
	src, err := source.New(ctx, path, im.Stdin)
	if err != nil {
		return err
	}
	defer src.Close()
	head := make([]byte, 32)
	in := &rereader{source: src}
	defer in.Close()
	if err = src.Keep(); err == nil {
		_, _ = io.ReadFull(in, head) // the reading proper meets any error again
		if events.IsExport(head) {
			err = im.importExport(ctx, in)
		} else {
			err = im.importRows(ctx, src)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", src.Title(), err)
	}
	return nil
}

func (im *Importer) importExport(ctx context.Context, in *rereader) error {
	if im.say("%s: an export of events", in.source.Title()); im.Store == nil {
		return nil
	}
	in.Close()
	outcome, err := im.Store.Import(ctx, in)
	return im.count(outcome, err, "event", func(i int) int { return i + 1 }, func(n int) string {
		return fmt.Sprintf("%s: event %d", in.source.Title(), n)
	})
}

func (im *Importer) importRows(ctx context.Context, src *source.Source) error {
	plan, err := eventfile.InferSchema(src, im.Options)
	if err != nil {
		return err
	}
	for _, note := range plan.Notes {
		im.say("%s: %s", src.Title(), note)
	}
	if err := im.define(ctx, plan); err != nil || im.Store == nil {
		return err
	}
	var batch []events.Event
	var lines []int
	size, lastLine := 0, 0
	place := func(line int) string { return fmt.Sprintf("%s:%d", src.Title(), line) }
	flush := func() error {
		if len(batch) == 0 {
			return nil
		}
		outcome, err := im.Store.Append(ctx, batch)
		lines = append(lines, lastLine+1)
		err = im.count(outcome, err, "line", func(i int) int { return lines[min(max(i, 0), len(batch))] }, place)
		batch, lines, size = batch[:0], lines[:0], 0
		return err
	}
	err = plan.Read(func(line int, e events.Event, fault error) error {
		if lastLine = line; fault != nil {
			im.refuse(place(line), fault)
			return nil
		}
		for name, v := range e.Payload {
			text, _ := v.(string)
			size += len(name) + len(text) + 32
		}
		size += len(e.Type) + len(e.Context)
		if batch, lines = append(batch, e), append(lines, line); len(batch) == batchEvents || size >= batchBytes {
			return flush()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

// define makes the event type, or checks the file against it before anything is stored:
// a second attempt would store the good rows twice.
func (im *Importer) define(ctx context.Context, plan *eventfile.Plan) (err error) {
	var stored []events.Schema
	if im.Store != nil {
		if stored, err = im.Store.Schemas(ctx); err != nil {
			return err
		}
	}
	schema := plan.Schema
	i := slices.IndexFunc(stored, func(s events.Schema) bool { return s.Name == schema.Name })
	if i >= 0 {
		if schema, err = plan.Adopt(stored[i]); err != nil {
			return err
		} else if len(schema.Fields) > 0 && !im.Widen {
			return fmt.Errorf("the file does not fit the stored type; give --widen to run %s", schema)
		}
	}
	if err := plan.CheckRepeatedHours(); err != nil || i >= 0 && len(schema.Fields) == 0 {
		return err
	}
	if fmt.Fprintln(im.Report, schema); im.Store == nil {
		return nil
	}
	parsed, err := events.Parse(schema.String())
	if err == nil {
		_, err = im.Store.Run(ctx, schema.String(), parsed)
	}
	return err
}

// count adds an outcome to the totals. To a failure of the store it adds what is left to
// import, since importing all again would store the rest twice.
func (im *Importer) count(o Outcome, fault error, unit string, number func(index int) int, place func(number int) string) error {
	for _, r := range o.Refusals {
		im.refuse(place(number(r.Index)), r.Err)
	}
	im.Stored, im.Refused = im.Stored+o.Stored, im.Refused+o.Refused-len(o.Refusals)
	tried := o.Stored + o.Refused + len(o.Retry)
	switch {
	case fault == nil || im.Stored == 0 && !o.Unknown:
		return fault
	case o.Unknown:
		return fmt.Errorf("%w; whether any from %s %d on was stored is not known", fault, unit, number(0))
	}
	var left strings.Builder
	for _, i := range o.Retry {
		fmt.Fprintf(&left, "%d, ", number(i))
	}
	if left.Len() > 0 {
		return fmt.Errorf("%w; not stored: %s %sand all from %d on", fault, unit, &left, number(tried))
	}
	return fmt.Errorf("%w; nothing from %s %d on was stored", fault, unit, number(tried))
}

func (im *Importer) refuse(place string, why error) {
	if im.Refused++; im.Refused <= shownRefusals {
		im.say("%s: %v", place, why)
	}
}

func (im *Importer) say(format string, args ...any) {
	fmt.Fprintln(im.Report, render.Printable(fmt.Sprintf(format, args...)))
}

// rereader lets a source be read again from its start. It may be compressed, or in the
// UTF-16 that PowerShell makes of a program's output.
type rereader struct {
	source *source.Source
	open   io.ReadCloser
	text   io.Reader
}

func (r *rereader) Read(p []byte) (n int, err error) {
	if r.open == nil {
		if r.open, err = r.source.Open(); err != nil {
			return 0, err
		} else if r.text, _, err = text.Decode(r.open, ""); err != nil {
			r.Close()
			return 0, err
		}
	}
	return r.text.Read(p)
}

func (r *rereader) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence == io.SeekEnd || whence == io.SeekCurrent && r.open != nil {
		return 0, errors.ErrUnsupported
	}
	r.Close()
	return 0, nil
}

func (r *rereader) Close() {
	if r.open != nil {
		r.open.Close()
		r.open = nil
	}
}
