package events

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio"
)

const (
	exportFormat  = "tsink-events"
	exportVersion = 1
	importBatch   = 8192
)

// Extent says which events of one type and context an export holds.
type Extent struct {
	Type    string    `json:"type"`
	Context string    `json:"context"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"` // included
	Events  int64     `json:"events"`
}

// exportLine is a line of an export. One field is set, or the first two.
type exportLine struct {
	Format   string  `json:"format,omitempty"`
	Version  int     `json:"version,omitempty"`
	Schema   *Schema `json:"schema,omitempty"`
	Event    *Event  `json:"event,omitempty"`
	Extent   *Extent `json:"range,omitempty"`
	Checksum *uint32 `json:"crc32c,omitempty"` // of all the lines before
}

// checksummer keeps the CRC of what passes through it.
type checksummer struct {
	io.Writer
	sum uint32
}

func (c *checksummer) Write(p []byte) (int, error) {
	c.sum = binio.UpdateChecksum(c.sum, p)
	return c.Writer.Write(p)
}

// Export writes the selected events of one instant as a portable snapshot: JSON Lines
// with their schemas, their ranges and a checksum. It returns the ranges.
func (s *Store) Export(ctx context.Context, w io.Writer, sel Selection) ([]Extent, error) {
	v, err := s.view()
	if err != nil {
		return nil, err
	}
	defer v.release()
	types, err := v.selectedTypes(sel)
	if err != nil {
		return nil, err
	}
	buffer := bufio.NewWriter(w)
	out := &checksummer{Writer: buffer}
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	put := func(l exportLine) {
		if err == nil {
			err = encoder.Encode(l)
		}
	}
	put(exportLine{Format: exportFormat, Version: exportVersion})
	for _, t := range types {
		put(exportLine{Schema: &t.Schema})
	}
	found := map[[2]string]Extent{}
	if failed := v.replay(ctx, sel, func(e Event) bool {
		x, ok := found[[2]string{e.Type, e.Context}]
		if !ok {
			x = Extent{Type: e.Type, Context: strings.Clone(e.Context), From: e.Time}
		}
		x.To, x.Events = e.Time, x.Events+1
		found[[2]string{x.Type, x.Context}] = x
		put(exportLine{Event: &e})
		return err == nil
	}); failed != nil {
		return nil, failed
	}
	extents := slices.SortedFunc(maps.Values(found), func(a, b Extent) int {
		return cmp.Or(strings.Compare(a.Type, b.Type), strings.Compare(a.Context, b.Context))
	})
	for i := range extents {
		put(exportLine{Extent: &extents[i]})
	}
	put(exportLine{Checksum: new(out.sum)})
	return extents, cmp.Or(err, buffer.Flush())
}

// IsExport reports whether a file that starts with head was written by Export. It needs
// the first 24 bytes.
func IsExport(head []byte) bool {
	return strings.HasPrefix(string(head), `{"format":"`+exportFormat+`"`)
}

// readExport visits the lines of an export, and fails at the end unless it is whole.
func readExport(ctx context.Context, r io.Reader, visit func(exportLine) error) error {
	in, sum := bufio.NewReader(r), uint32(0)
	if head, _ := in.Peek(32); !IsExport(head) {
		return invalid("this is not an export of events")
	}
	for number := 1; ctx.Err() == nil; number++ {
		text, err := in.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return errorf(ErrCorrupt, "the export is cut off in line %d", number)
		} else if err != nil {
			return err
		}
		var l exportLine
		if err := json.Unmarshal(text, &l); err != nil {
			return errorf(ErrCorrupt, "line %d of the export: %v", number, err)
		} else if l.Version > exportVersion {
			return fmt.Errorf("the export has version %d: %w", l.Version, ErrVersion)
		} else if l.Checksum != nil {
			if _, err := in.ReadByte(); *l.Checksum != sum || err == nil {
				return errorf(ErrCorrupt, "the export does not match its checksum in line %d", number)
			}
			return nil
		} else if err := visit(l); err != nil {
			return fmt.Errorf("line %d of the export: %w", number, err)
		}
		sum = binio.UpdateChecksum(sum, text)
	}
	return ctx.Err()
}

// Import adds the event types and the events of an export, and returns its ranges. It
// reads r twice, so that a damaged export stores nothing. A *RefusedError lists events
// that this store would not take, by their place in the export; the others are stored.
// After any other error the first events may be.
func (s *Store) Import(ctx context.Context, r io.ReadSeeker) ([]Extent, error) {
	var extents []Extent
	var schemas []Schema
	start, err := r.Seek(0, io.SeekCurrent)
	if err == nil {
		err = readExport(ctx, r, func(l exportLine) error {
			if l.Extent != nil {
				extents = append(extents, *l.Extent)
			} else if l.Schema != nil {
				schemas = append(schemas, *l.Schema)
			}
			return nil
		})
	}
	for i := 0; err == nil && i < len(schemas); i++ {
		err = s.Define(schemas[i])
	}
	if err == nil {
		_, err = r.Seek(start, io.SeekStart)
	}
	if err != nil {
		return nil, err
	}
	var pending []Event
	var outcome RefusedError
	store := func() error {
		first, err := outcome.Stored+len(outcome.Refused), s.Append(ctx, pending...)
		outcome.Stored, pending = outcome.Stored+len(pending), pending[:0]
		refused, ok := errors.AsType[*RefusedError](err)
		if !ok {
			return err
		}
		for _, r := range refused.Refused {
			outcome.Stored, outcome.Refused = outcome.Stored-1, append(outcome.Refused, Refusal{first + r.Index, r.Err})
		}
		return nil
	}
	err = readExport(ctx, r, func(l exportLine) error {
		if l.Event == nil {
			return nil
		} else if pending = append(pending, *l.Event); len(pending) < importBatch {
			return nil
		}
		return store()
	})
	if err == nil {
		err = store()
	}
	if err == nil && len(outcome.Refused) > 0 {
		err = &outcome
	}
	return extents, err
}
