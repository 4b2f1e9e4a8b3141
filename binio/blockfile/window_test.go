package blockfile

import (
	"bytes"
	"errors"
	"io"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
)

type countingReader struct {
	io.ReaderAt
	reads, bytes int
	err          error
}

func (r *countingReader) ReadAt(p []byte, off int64) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	r.reads++
	r.bytes += len(p)
	return r.ReaderAt.ReadAt(p, off)
}

func openCounting(data []byte, cache *Cache) (*File, *countingReader) {
	r := &countingReader{ReaderAt: bytes.NewReader(data)}
	return must(Open(r, int64(len(data)), "f", "TEST", 1, testSalt, cache)), r
}

func rawFile(pages int) (raw, data []byte) {
	raw = noise(pages*pageData - 1000)
	return raw, build(func(w *Writer) { w.Append(raw) })
}

func TestOneWindowServesAnyReadsOfSeveralFiles(t *testing.T) {
	var raws [2][]byte
	var files [2]*File
	for i := range files {
		raw, data := rawFile(12 + i)
		raws[i], files[i] = raw, must(open(data, nil))
	}
	rapid.Check(t, func(t *rapid.T) {
		var w Window
		for range 10 {
			i := rapid.IntRange(0, 1).Draw(t, "file")
			at := rapid.IntRange(0, len(raws[i])).Draw(t, "at")
			for _, n := range rapid.SliceOf(rapid.IntRange(0, 3*PageSize)).Draw(t, "run") {
				n = min(n, len(raws[i])-at)
				if !bytes.Equal(must(w.Read(files[i], int64(headerSize+at), n)), raws[i][at:at+n]) {
					t.Fatalf("%d bytes at %d differ", n, at)
				}
				at += n
			}
		}
	})
}

func TestOnlySequentialAccessReadsAhead(t *testing.T) {
	raw, data := rawFile(320)
	f, r := openCounting(data, nil)
	if r.reads != 2 || r.bytes > 2*PageSize {
		t.Errorf("Open made %d reads of %d bytes", r.reads, r.bytes)
	}
	var w Window
	r.reads, r.bytes = 0, 0
	for at := int64(0); at < int64(len(raw))-300; at += 300 {
		must(w.Read(f, at, 300))
	}
	if r.reads > 16 || r.bytes != len(data) {
		t.Errorf("a scan made %d reads of %d bytes", r.reads, r.bytes)
	}
	r.bytes = 0
	for _, page := range []int64{100, 100, 101, 7, 200} {
		must(w.Read(f, page*pageData+10, 100))
	}
	if r.bytes != 4*PageSize {
		t.Errorf("reads of 4 pages fetched %d bytes", r.bytes)
	}
	if n := testing.AllocsPerRun(10, func() { must(w.Read(f, 0, 9)); must(w.Read(f, 50*pageData, 9)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestDamageFailsOnlyTheReadsThatTouchIt(t *testing.T) {
	raw, data := rawFile(20)
	data[10*PageSize+5] ^= 1
	f := must(open(data, nil))
	var w Window
	for page := range 20 {
		got, err := w.Read(f, int64(page*pageData+headerSize), 100)
		if page == 10 && !errors.Is(err, binio.ErrCorrupt) || page != 10 && !bytes.Equal(got, raw[page*pageData:][:100]) {
			t.Errorf("page %d: %v", page, err)
		}
	}
}

func TestRangesOutsideTheFileAreCorruption(t *testing.T) {
	_, data := rawFile(2)
	f := must(open(data, nil))
	for offset, n := range map[int64]int{-1: 1, 0: math.MaxInt, 1: -1, math.MaxInt64: 1, f.logicalSize(): 1} {
		if _, err := new(Window).Read(f, offset, n); !errors.Is(err, binio.ErrCorrupt) {
			t.Errorf("%d bytes at %d: %v", n, offset, err)
		}
	}
}

func TestIOErrorIsNotCorruptionAndPasses(t *testing.T) {
	raw, data := rawFile(3)
	f, r := openCounting(data, nil)
	var w Window
	r.err = errors.New("timeout")
	if _, err := w.Read(f, headerSize, 10); !errors.Is(err, r.err) || errors.Is(err, binio.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
	r.err = nil
	if !bytes.Equal(must(w.Read(f, headerSize, 10)), raw[:10]) {
		t.Error("the retry read other bytes")
	}
	r.ReaderAt = bytes.NewReader(data[:PageSize+1])
	if _, err := f.Verify(); !errors.Is(err, binio.ErrCorrupt) {
		t.Errorf("file shrank: %v", err)
	}
}

func BenchmarkWindow(b *testing.B) {
	raw, data := rawFile(4096)
	f := must(open(data, nil))
	for name, stride := range map[string]int{"sequential": 1000, "scattered": 1_000_003} {
		b.Run(name, func(b *testing.B) {
			var w Window
			b.SetBytes(1000)
			for at := 0; b.Loop(); at = (at + stride) % (len(raw) - 1000) {
				must(w.Read(f, int64(at), 1000))
			}
		})
	}
}
