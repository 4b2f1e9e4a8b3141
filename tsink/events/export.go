package events

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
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
	byteOrderMark = "\ufeff"
)

// extent says which events of one type and context an export holds.
type extent struct {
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
	Extent   *extent `json:"range,omitempty"`
	Checksum *uint32 `json:"crc32c,omitempty"` // of all the lines before
}

// Export writes the selected events of one instant as a portable snapshot: JSON Lines
// with their schemas, the range of each context, and a checksum.
func (s *Store) Export(ctx context.Context, w io.Writer, sel Selection) error {
	v, err := s.view()
	if err != nil {
		return err
	}
	defer v.release()
	types, err := v.selectedTypes(sel)
	if err != nil {
		return err
	}
	buffer, sum := bufio.NewWriter(w), uint32(0)
	put := func(l exportLine) {
		if err == nil {
			line := append([]byte(jsonText(l)), '\n')
			sum = binio.UpdateChecksum(sum, line)
			_, err = buffer.Write(line)
		}
	}
	put(exportLine{Format: exportFormat, Version: exportVersion})
	for _, t := range types {
		put(exportLine{Schema: &t.Schema})
	}
	found := map[[2]string]extent{}
	if failed := v.replay(ctx, sel, func(e Event) bool {
		x, ok := found[[2]string{e.Type, e.Context}]
		if !ok {
			x = extent{Type: e.Type, Context: strings.Clone(e.Context), From: e.Time}
		}
		x.To, x.Events = e.Time, x.Events+1
		found[[2]string{x.Type, x.Context}] = x
		put(exportLine{Event: &e})
		return err == nil
	}); failed != nil {
		return failed
	}
	extents := slices.SortedFunc(maps.Values(found), func(a, b extent) int {
		return cmp.Or(strings.Compare(a.Type, b.Type), strings.Compare(a.Context, b.Context))
	})
	for i := range extents {
		put(exportLine{Extent: &extents[i]})
	}
	put(exportLine{Checksum: new(sum)})
	return cmp.Or(err, buffer.Flush())
}

// IsExport reports whether a file that starts with head was written by Export. It needs
// the first 32 bytes.
func IsExport(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(head, []byte(byteOrderMark)), []byte(`{"format":"`+exportFormat+`"`))
}
