package eventshell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/eventfile"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/source"
	"github.com/tsink/tsink-go/tsink/events"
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
	if fmt.Fprintf(im.Report, "%s: an export of events\n", in.source.Title()); im.Store == nil {
		return nil
	}
	in.Close()
	offered, err := im.Store.Import(ctx, in)
	return im.count(err, offered, func(i int) string { return fmt.Sprintf("%s: event %d", in.source.Title(), i+1) })
}

func (im *Importer) importRows(ctx context.Context, src *source.Source) error {
	plan, err := eventfile.Survey(src, im.Options)
	if err != nil {
		return err
	}
	for _, note := range plan.Notes {
		fmt.Fprintf(im.Report, "%s: %s\n", src.Title(), render.Printable(note))
	}
	if err := im.define(ctx, plan); err != nil || im.Store == nil {
		return err
	}
	var batch []events.Event
	var lines []int
	size := 0
	place := func(line int) string { return fmt.Sprintf("%s:%d", src.Title(), line) }
	flush := func() error {
		err := im.count(im.Store.Append(ctx, batch), len(batch), func(i int) string { return place(lines[i]) })
		batch, lines, size = batch[:0], lines[:0], 0
		return err
	}
	err = plan.Read(func(line int, e events.Event, fault error) error {
		if fault != nil {
			im.refuse(place(line), fault)
			return nil
		}
		for name, v := range e.Payload {
			text, _ := v.(string)
			size += len(name) + len(text) + 32
		}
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
	if i := slices.IndexFunc(stored, func(s events.Schema) bool { return s.Name == schema.Name }); i >= 0 {
		if schema, err = plan.Adopt(stored[i]); err != nil || len(schema.Fields) == 0 {
			return err
		} else if !im.Widen {
			return fmt.Errorf("the file does not fit the stored type; give --widen to run %s", schema)
		}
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

func (im *Importer) count(err error, offered int, place func(index int) string) error {
	partly, ok := errors.AsType[*events.RefusedError](err)
	if !ok {
		if err == nil {
			im.Stored += offered
		}
		return err
	}
	for _, r := range partly.Refused {
		im.refuse(place(r.Index), r.Err)
	}
	im.Stored, im.Refused = im.Stored+partly.Stored, im.Refused+offered-partly.Stored-len(partly.Refused)
	return nil
}

func (im *Importer) refuse(place string, why error) {
	if im.Refused++; im.Refused <= shownRefusals {
		fmt.Fprintf(im.Report, "%s: %s\n", place, render.Printable(why.Error()))
	}
}

// rereader lets a source, which may be compressed, be read again from its start.
type rereader struct {
	source *source.Source
	open   io.ReadCloser
}

func (r *rereader) Read(p []byte) (n int, err error) {
	if r.open == nil {
		if r.open, err = r.source.Open(); err != nil {
			return 0, err
		}
	}
	return r.open.Read(p)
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
