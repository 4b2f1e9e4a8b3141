package storage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/wal"
)

// eventSample is a store whose file 1 holds events, 2 remembered groups and 3 remembered
// rows. Its log has one more record.
type eventSample struct {
	fs     *vfs.Mem
	id     uint64
	export []byte
}

const eventManifest = "store/events.manifest"

func newEventSample(f *testing.F) (sample eventSample) {
	ctx, fs := context.Background(), vfs.NewMem()
	s, err := events.Open("store", events.WithFS(fs), events.WithManualMaintenance(), events.WithShards(1), events.WithZoneEvents(4))
	check(f, err)
	exec := func(text string) { _, err := s.Exec(ctx, text); check(f, err) }
	store := func(i int) {
		check(f, s.Append(ctx, events.Event{Type: "e", Context: fmt.Sprint("c", i%3), Time: time.Unix(int64(i)*5000, 0), Payload: map[string]any{
			"plan": []string{"a", "b"}[i%2], "n": []any{i, nil}[i%3/2], "x": float64(i) / 4, "s": []any{"text", nil, fmt.Sprint(i)}[i%3],
		}}))
	}
	exec(`DEFINE e (plan enum(a, b), n int optional, x float, s string optional)`)
	for i := range 10 {
		store(i)
	}
	check(f, s.Flush(ctx))
	exec(`REMEMBER QUERY e COUNT, SUM(x), AVG(n), MAX(s) BY plan, n PER hour AS groups`)
	exec(`REMEMBER QUERY e WHERE x > 0.5 AS rows`)
	store(10)
	var export bytes.Buffer
	check(f, s.Export(ctx, &export, events.Selection{}))
	sample = eventSample{fs: fs.Crash(vfs.KeepAll, 0), export: export.Bytes()}
	var manifest struct{ ID uint64 }
	check(f, errors.Join(json.Unmarshal(sample.manifest(f), &manifest), s.Close()))
	sample.id = manifest.ID
	return sample
}

func (s eventSample) read(t testing.TB, name string) []byte {
	data, err := vfs.ReadFile(s.fs, name)
	check(t, err)
	return data
}

func (s eventSample) manifest(t testing.TB) []byte {
	data := s.read(t, eventManifest)
	return body(data[:len(data)/2])
}

func (s eventSample) segment(number uint8) (name string, salt uint64) {
	n := uint64(number%3 + 1)
	return fmt.Sprintf("store/segments/%012d.seg", n), s.id ^ n*0x9e3779b97f4a7c15
}

// use does everything to a changed copy of the store. Any of it may fail.
func (s eventSample) use(t *testing.T, input int, change func(vfs.FS) error) {
	fs := s.fs.Crash(vfs.KeepAll, 0)
	check(t, change(fs))
	bound.Run(t, bound.Store, input, func() {
		store, err := events.Open("store", events.WithFS(fs), events.WithManualMaintenance())
		if err != nil {
			return
		}
		for _, text := range []string{
			`QUERY e`, `SHOW groups`, `SHOW rows`, `REPLAY FOR c1`, `QUERY e SUM(n), MIN(s), AVG(x) BY s, n PER minute`, `LIST TYPES`,
			`QUERY e SINCE 9000 WHERE plan = "a" OR n = 4 OR x < 1 OR s = "text" OR n IS NULL COUNT PER month`,
		} {
			if result, err := store.Exec(t.Context(), text); err == nil {
				_, _ = result.Collect()
			}
		}
		_, err = store.Verify(t.Context())
		_ = errors.Join(err, store.Compact(t.Context()), store.Close())
	})
}

func FuzzEventManifest(f *testing.F) {
	s := newEventSample(f)
	id := fmt.Append(nil, s.id) // another in each process
	f.Add(bytes.Replace(s.manifest(f), id, []byte("#"), 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		sealed := binio.Seal("TSEM", 1, bytes.Replace(data, []byte("#"), id, 1))
		s.use(t, len(data), func(fs vfs.FS) error { return vfs.WriteFile(fs, eventManifest, bytes.Repeat(sealed, 2)) })
	})
}

// FuzzEventSegment changes the columns, and one block: the directory or an index.
func FuzzEventSegment(f *testing.F) {
	s := newEventSample(f)
	var blocks [3][]block

	for i := range uint8(3) {
		name, salt := s.segment(i)
		var err error
		blocks[i], err = readBlocks(s.read(f, name), "TSEV", salt)
		check(f, err)
		columns := stream(s.read(f, name))[headerSize:]
		for j, b := range blocks[i] {
			f.Add(i, uint8(j), b.data, columns)
		}
	}
	f.Fuzz(func(t *testing.T, file, which uint8, data, columns []byte) {
		name, salt := s.segment(file)
		changed := slices.Clone(blocks[file%3])
		changed[int(which)%len(changed)].data = data
		var out bytes.Buffer
		w := blockfile.NewWriter(&out, "TSEV", 1, salt)
		w.Append(columns)
		for _, b := range changed {
			w.AddBlock(b.section, b.key, b.data)
		}
		_, _, err := w.Finish()
		check(t, err)
		s.use(t, out.Len(), func(fs vfs.FS) error { return vfs.WriteFile(fs, name, out.Bytes()) })
	})
}

func FuzzEventLogRecord(f *testing.F) {
	s := newEventSample(f)
	withLog := func(fs vfs.FS, replay func(wal.Record) error, more []byte) error {
		log, _, err := wal.Open("store/log/0", wal.Options{FS: fs, After: 10, Owner: s.id}, replay)
		if err != nil {
			return err
		}
		_, err = log.Append(1, more)
		return errors.Join(err, log.Close())
	}
	check(f, withLog(s.fs.Crash(vfs.KeepAll, 0), func(r wal.Record) error { f.Add(slices.Clone(r.Data)); return nil }, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		s.use(t, len(data), func(fs vfs.FS) error { return withLog(fs, nil, data) })
	})
}

func FuzzEventExport(f *testing.F) {
	export := newEventSample(f).export
	f.Add(export[:bytes.LastIndex(export, []byte(`{"crc32c"`))])
	f.Fuzz(func(t *testing.T, lines []byte) {
		s, err := events.Open("store", events.WithFS(vfs.NewMem()), events.WithManualMaintenance(), events.WithShards(1))
		check(t, err)
		bound.Run(t, bound.Store, len(lines), func() {
			_, _ = s.Import(t.Context(), bytes.NewReader(fmt.Appendf(slices.Clip(lines), "{\"crc32c\":%d}\n", binio.Checksum(lines))))
		})
		check(t, s.Flush(t.Context()))
		_, err = s.Verify(t.Context())
		check(t, errors.Join(err, s.Close()))
	})
}
