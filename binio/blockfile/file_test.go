package blockfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/cespare/xxhash/v2"
	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	testSalt   = 7
	testHeader = "TEST\x01\x00\x00\x00"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func noise(n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{byte(n)}).Read(b))
	return b
}

func build(fill func(*Writer)) []byte {
	var out bytes.Buffer
	w := NewWriter(&out, "TEST", 1, testSalt)
	fill(w)
	if size, hash, err := w.Finish(); err != nil || size != int64(out.Len()) || hash != xxhash.Sum64(out.Bytes()) {
		panic(errors.Join(err, errors.New("Finish does not describe the file")))
	}
	return out.Bytes()
}

func open(data []byte, cache *Cache) (*File, error) {
	return Open(bytes.NewReader(data), int64(len(data)), "f", "TEST", 1, testSalt, cache)
}

func asBytes(_ int, data []byte) (*[]byte, int, error) { return &data, len(data), nil }

// paginate follows docs/format/pages.md and shares nothing with the Writer.
func paginate(stream string) (out []byte) {
	pages := slices.Collect(slices.Chunk([]byte(stream), 4092))
	for i, data := range pages {
		seed := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, testSalt), uint64(i))
		last := []byte{byte((i + 1) / len(pages))}
		out = binary.LittleEndian.AppendUint32(append(out, data...), binio.Checksum(slices.Concat(seed, last, data)))
	}
	return out
}

// readAll returns the blocks of all sections, joined.
func readAll(data []byte) (all []byte, err error) {
	f, err := open(data, nil)
	if err != nil {
		return nil, err
	}
	for section := range sections {
		s, err := NewSection(f, section, asBytes)
		if err != nil {
			return nil, err
		}
		for i := range s.Len() {
			block, err := s.Get(i)
			if err != nil {
				return nil, err
			}
			all = append(append(all, s.Key(i)...), *block...)
		}
	}
	return all, nil
}

func TestWriterProducesTheDocumentedBytes(t *testing.T) {
	raw := noise(5000)
	got := build(func(w *Writer) {
		w.AddBlock(3, []byte("k"), []byte("abc"))
		w.Append(raw)
		w.AddBlock(3, nil, []byte("de"))
	})
	directory := "\x02" + "\x08\x03\x00\x01k" + "\x88\x27\x02\x00\x00"
	if !bytes.Equal(got, paginate(testHeader+"abc"+string(raw)+"de"+directory+"\x03\x0b\x00"+"\x03")) {
		t.Errorf("file ends in %q", got[len(got)-24:])
	}
	if empty := build(func(*Writer) {}); len(empty) != 13 {
		t.Errorf("an empty file has %d bytes", len(empty))
	}
}

func TestEverythingWrittenReadsBack(t *testing.T) {
	type item struct {
		Section int // -1 for raw bytes
		Key     []byte
		Size    int
		Repeats bool
	}
	items := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) item {
		return item{
			rapid.SampledFrom([]int{-1, 0, 1, 15}).Draw(t, "section"), rapid.SliceOf(rapid.Byte()).Draw(t, "key"),
			rapid.IntRange(0, 3*PageSize).Draw(t, "size"), rapid.Bool().Draw(t, "repeats"),
		}
	}), 0, 30)
	rapid.Check(t, func(t *rapid.T) {
		var blocks [sections][]byte
		raws := map[int64][]byte{}
		data := build(func(w *Writer) {
			for _, it := range items.Draw(t, "items") {
				content := noise(it.Size)
				if it.Repeats {
					content = bytes.Repeat(noise(8), it.Size/8)
				}
				if it.Section < 0 {
					raws[w.Append(content)] = content
					continue
				}
				w.AddBlock(it.Section, it.Key, content)
				blocks[it.Section] = slices.Concat(blocks[it.Section], it.Key, content)
			}
		})
		f := must(open(data, nil))
		if must(f.Verify()) != xxhash.Sum64(data) || !bytes.Equal(must(readAll(data)), slices.Concat(blocks[:]...)) {
			t.Fatal("hash or blocks differ")
		}
		var w Window
		for offset, want := range raws {
			if !bytes.Equal(must(w.Read(f, offset, len(want))), want) {
				t.Fatalf("raw bytes at %d differ", offset)
			}
		}
	})
}

func TestFileMayEndAnywhereInAPage(t *testing.T) {
	for n := pageData - 40; n < pageData+10; n++ {
		data := build(func(w *Writer) { w.AddBlock(0, nil, noise(n)) })
		if !bytes.Equal(must(readAll(data)), noise(n)) {
			t.Errorf("block of %d bytes differs", n)
		}
	}
}

func TestAnyDamageIsReportedAsCorruption(t *testing.T) {
	good := build(func(w *Writer) { w.AddBlock(0, nil, noise(3*PageSize)) })
	refuse := func(what string, at int, data []byte) {
		_, err := readAll(data)
		if f, openErr := open(data, nil); openErr == nil && errors.Is(err, binio.ErrCorrupt) {
			_, err = f.Verify()
		}
		if e, ok := errors.AsType[*binio.CorruptionError](err); !ok || e.File != "f" || e.Offset > int64(at) || e.Offset < int64(at-PageSize) {
			t.Fatalf("%s at %d: %v", what, at, err)
		}
	}
	for at := range good {
		refuse("cut", at, good[:at])
		good[at] ^= 1 << (at % 8)
		refuse("flip", at, good)
		good[at] ^= 1 << (at % 8)
	}
	page := func(i int) []byte { return good[i*PageSize : (i+1)*PageSize] }
	refuse("repeated page", 2*PageSize, slices.Concat(page(0), page(1), page(1), good[3*PageSize:]))
	refuse("growth", len(good), append(bytes.Clone(good), 0))
}

func TestOpenTellsNewerFromForeign(t *testing.T) {
	for header, want := range map[string]error{
		"TEST\x02\x00\x00\x00": binio.ErrVersion, "TEST\x01\x00\x01\x00": binio.ErrVersion, "ELSE\x01\x00\x00\x00": binio.ErrCorrupt,
	} {
		if _, err := open(paginate(header+"\x00"), nil); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", header, err, want)
		}
	}
	data := build(func(*Writer) {})
	if _, err := Open(bytes.NewReader(data), int64(len(data)), "f", "TEST", 1, testSalt+1, nil); !errors.Is(err, binio.ErrCorrupt) {
		t.Errorf("wrong salt: %v", err)
	}
}

func TestLyingLengthsUnderGoodChecksumsAreRefused(t *testing.T) {
	frame := must(compress(new(bytes.Buffer), make([]byte, 1000)))
	stored := uint64(len(frame))
	for name, entry := range map[string][]uint64{
		"":                  {1, 8, stored, 1000 - stored, 0},
		"count":             {1 << 40, 8, stored, 0, 0},
		"offset in header":  {1, 0, stored, 0, 0},
		"offset overflows":  {1, math.MaxUint64, stored, 0, 0},
		"length":            {1, 8, stored + 1, 0, 0},
		"expansion":         {1, 8, stored, 1 << 29, 0},
		"frame is longer":   {1, 8, stored, 500, 0},
		"frame is shorter":  {1, 8, stored, 5000, 0},
		"key is past limit": {1, 8, stored, 0, 9},
	} {
		var dir []byte
		for _, v := range entry {
			dir = binary.AppendUvarint(dir, v)
		}
		_, err := readAll(paginate(testHeader + string(frame) + string(dir) + string([]byte{0, byte(len(dir)), 0, 3})))
		if (name == "") != (err == nil) || err != nil && !errors.Is(err, binio.ErrCorrupt) {
			t.Errorf("%q: %v", name, err)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		tail := rapid.SliceOfN(rapid.ByteRange(0, 20), 1, 40).Draw(t, "tail")
		if _, err := readAll(paginate(testHeader + string(tail))); err != nil && !errors.Is(err, binio.ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

func TestBlocksCompressUpToTheRatioThatReadersAccept(t *testing.T) {
	for size, small := range map[int]bool{freeExpansion: true, freeExpansion + 1: false} {
		data := build(func(w *Writer) { w.AddBlock(0, nil, make([]byte, size)) })
		if len(must(readAll(data))) != size || (len(data) < 1000) != small {
			t.Errorf("%d zeros take %d bytes", size, len(data))
		}
	}
}

// A bubble fails if it leaves a goroutine, or uses a channel of another bubble.
func TestCodersLeaveNothingRunning(t *testing.T) {
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			want := bytes.Repeat(noise(1000), 300)
			if got := must(readAll(build(func(w *Writer) { w.AddBlock(0, nil, want) }))); !bytes.Equal(got, want) {
				t.Error("block differs")
			}
		})
	}
}

func TestWriterKeepsItsFirstError(t *testing.T) {
	mem := vfs.NewMem()
	mem.SetCapacity(100)
	w := NewWriter(must(mem.Create("f")), "TEST", 1, 0)
	w.Append(make([]byte, 2*writeBufferSize))
	mem.SetCapacity(0)
	w.AddBlock(0, nil, nil)
	if _, _, err := w.Finish(); !vfs.IsFull(err) || !vfs.IsFull(w.Err()) {
		t.Errorf("got %v", err)
	}

	w = NewWriter(new(bytes.Buffer), "TEST", 1, 0)
	if w.AddBlock(sections, nil, nil); w.Err() == nil {
		t.Error("took a section out of range")
	}
	build(func(finished *Writer) { w = finished })
	if _, _, err := w.Finish(); !errors.Is(err, errFinished) {
		t.Errorf("second Finish: %v", err)
	}
}
