package storage

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/registry"
)

// Only a table of over a million pairs stores its posting lists. A small one is made to
// by clearing the flag in its schema, and writing the lists as series.md draws them.
func FuzzPostingLists(f *testing.F) {
	const rows, schemaFlags, postingsSection = 12, 1, 4
	var builder registry.TableBuilder
	for i := range uint64(rows) {
		labels := registry.Labels{{Name: "zone", Value: fmt.Sprint(i % 2)}}
		builder.Add(registry.Entry{ID: i + 1, Type: 1, Identity: registry.Identity{Metric: "up", Labels: labels}})
	}
	var table bytes.Buffer
	w := blockfile.NewWriter(&table, "TEST", 1, 0)
	builder.Write(w, w)
	_, _, err := w.Finish()
	check(f, err)
	blocks, err := readBlocks(table.Bytes(), "TEST", 0)
	check(f, err)
	blocks = slices.DeleteFunc(blocks, func(b block) bool { return b.section == postingsSection })
	blocks[0].data[schemaFlags] = 0
	selector, err := registry.Compile([]registry.Matcher{{Name: "zone", Value: "1"}, {Name: registry.MetricLabel, Op: registry.NotEqual, Value: "x"}})
	check(f, err)

	seed := []byte{3, rows - 1, rows/2 - 1, rows/2 - 1, 0, 0, 2, 1, rows - 3, 3, rows/2 - 3, 3, rows/2 - 3}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, lists []byte) {
		data := writeBlocks(t, append(slices.Clip(blocks), block{postingsSection, make([]byte, 4), lists}), "TEST", 0)
		bound.Run(t, bound.Decoder, len(lists), func() {
			file, err := blockfile.Open(bytes.NewReader(data), int64(len(data)), "fuzzed", "TEST", 1, 0, nil)
			check(t, err)
			table, err := registry.OpenTable(file, file)
			check(t, err)
			ids, selectErr := table.Select(selector)
			accepted(t, selectErr)
			err = table.Verify()
			if unchanged(t, err, lists, seed); accepted(t, err) && (selectErr != nil || ids.GetCardinality() != rows/2) {
				t.Errorf("a table that verifies selects %v, with error %v", ids, selectErr)
			}
		})
	})
}
