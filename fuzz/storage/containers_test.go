package storage

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/wal"
)

func FuzzSealedFile(f *testing.F) {
	f.Add(binio.Seal("TEST", 1, []byte("body"))[:headerSize+4])
	f.Fuzz(func(t *testing.T, data []byte) {
		file := le.AppendUint32(slices.Clone(data), binio.Checksum(data))
		if got, err := binio.Unseal("fuzzed", file, "TEST", 1); accepted(t, err) && !bytes.Equal(got, body(file)) {
			t.Errorf("the body of %x is %x", file, got)
		}
	})
}

// The footer, the directories and the compression of a block file.
func FuzzBlockFile(f *testing.F) {
	var blocks []block
	for i := range 40 {
		blocks = append(blocks, block{i % 3, fmt.Append(nil, "key", 10+i), bytes.Repeat([]byte{byte(i)}, 5*i)})
		if i%13 == 0 {
			f.Add(stream(writeBlocks(f, blocks, "TEST", 7)))
		}
	}
	f.Fuzz(func(t *testing.T, logical []byte) {
		// Each compressed block of a few bytes may expand to 1 MiB, one at a time.
		bound.Run(t, bound.Decoder+uint64(len(logical))<<16, len(logical), func() {
			_, err := readBlocks(paginate(logical, 7), "TEST", 7)
			accepted(t, err)
		})
	})
}

// fuzzSealed fuzzes the bodies of the sample's files that match a pattern.
func fuzzSealed(f *testing.F, pattern string, decode func(file []byte) error) {
	s := newSample(f)
	names := s.find(pattern)
	for _, name := range names {
		check(f, decode(s.files[name]))
		f.Add(body(s.files[name]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		bound.Run(t, bound.Decoder, len(data), func() { accepted(t, decode(reseal(s.files[names[0]], data))) })
	})
}

func FuzzManifest(f *testing.F) {
	fuzzSealed(f, `/manifest$`, func(file []byte) error {
		m, err := segfmt.DecodeManifest("fuzzed", file)
		if again, _ := segfmt.DecodeManifest("fuzzed", m.Encode()); err == nil && again != m {
			return fmt.Errorf("%+v comes back as %+v", m, again)
		}
		return err
	})
}

func FuzzTombstones(f *testing.F) {
	fuzzSealed(f, `/tombstones.store/`, func(file []byte) error {
		_, err := compaction.DecodeTombstones("fuzzed", file)
		return err
	})
}

func FuzzCatalog(f *testing.F) {
	fuzzSealed(f, `/segment_catalog.bin$`, func(file []byte) error {
		_, err := tiering.DecodeCatalog("fuzzed", file)
		return err
	})
}

// Two log files and the mark. Whatever they hold, what a salvage replays ascends, and
// the log then opens strictly with the same records.
func FuzzLog(f *testing.F) {
	const owner = 7
	names := [...]string{"/wal/wal-0000000000000001.log", "/wal/wal-0000000000000002.log", "/wal/wal.published"}
	seed := vfs.NewMem()
	log, _, err := wal.Open("/wal", wal.Options{FS: seed, Owner: owner, FileSize: 200}, nil)
	check(f, err)
	for i := range 5 {
		seq, err := log.Append(uint8(i), bytes.Repeat([]byte{'x'}, 10+i))
		check(f, err)
		_, err = log.Commit(seq)
		check(f, err)
	}
	check(f, log.Close())
	var files [len(names)][]byte
	for i, name := range names {
		files[i], err = vfs.ReadFile(seed, name)
		check(f, err)
	}
	f.Add(files[0], files[1], body(files[2]), uint8(0))
	f.Add(files[0][:100], files[1], body(files[2]), uint8(1))

	f.Fuzz(func(t *testing.T, first, second, mark []byte, after uint8) {
		disk := vfs.NewMem()
		check(t, vfs.MkdirAll(disk, "/wal"))
		for i, data := range [][]byte{resealLog(first, owner, 1), resealLog(second, owner, 2), reseal(files[2], mark)} {
			check(t, vfs.WriteFile(disk, names[i], data))
		}
		replay := func(salvage bool) (seqs []uint64, err error) {
			log, _, err := wal.Open("/wal", wal.Options{FS: disk, Owner: owner, After: uint64(after), Salvage: salvage}, func(r wal.Record) error {
				seqs = append(seqs, r.Seq)
				return nil
			})
			if err == nil {
				err = log.Close()
			}
			return seqs, err
		}
		bound.Run(t, bound.Decoder, len(first)+len(second)+len(mark), func() {
			salvaged, err := replay(true)
			if err != nil { // such as another owner
				return
			}
			again, err := replay(false)
			if err != nil || !slices.Equal(salvaged, again) || !slices.IsSorted(salvaged) {
				t.Errorf("a salvage replays %v, and the next open %v with error %v", salvaged, again, err)
			}
		})
	})
}
