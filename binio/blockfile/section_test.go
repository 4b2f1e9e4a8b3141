package blockfile

import (
	"bytes"
	"errors"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/binio"
)

const (
	testBlocks = 100
	blockSize  = 1000
	blockCost  = blockSize + entryOverhead
)

// numbered holds blocks that begin with their index, under the keys 1, 3, 5...
func numbered() []byte {
	return build(func(w *Writer) {
		for i := range testBlocks {
			w.AddBlock(0, []byte{byte(2*i + 1)}, append([]byte{byte(i)}, noise(blockSize-1)...))
		}
	})
}

func TestSearchFindsTheLastBlockAtOrBeforeAKey(t *testing.T) {
	f := must(open(numbered(), nil))
	s := must(NewSection(f, 0, asBytes))
	for key, want := range map[byte]int{0: -1, 1: 0, 2: 0, 3: 1, 255: testBlocks - 1} {
		if got := s.Search([]byte{key}); got != want {
			t.Errorf("key %d: got block %d, want %d", key, got, want)
		}
	}
	absent := must(NewSection(f, 1, asBytes))
	if _, err := absent.Get(absent.Search(nil)); absent.Len() != 0 || !errors.Is(err, binio.ErrCorrupt) {
		t.Errorf("absent section: %d blocks, %v", absent.Len(), err)
	}
}

func TestCacheKeepsHotBlocksWithinItsBudget(t *testing.T) {
	cache := NewCache(5 * blockCost)
	f, r := openCounting(numbered(), cache)
	s := must(NewSection(f, 0, asBytes))
	hot := must(s.Get(0))
	r.reads = 0
	for i := 1; i < testBlocks; i++ {
		must(s.Get(i))
		if must(s.Get(0)) != hot || cache.Size() > 5*blockCost {
			t.Fatalf("at block %d the hot one is gone, or the size is %d", i, cache.Size())
		}
	}
	if r.reads != testBlocks-1 {
		t.Errorf("%d reads", r.reads)
	}
}

func TestReleaseDropsOnlyThatFilesBlocks(t *testing.T) {
	cache := NewCache(1 << 20)
	f := must(open(numbered(), cache))
	released, kept := must(NewSection(f, 0, asBytes)), must(NewSection(must(open(numbered(), cache)), 0, asBytes))
	must(released.Get(0))
	must(kept.Get(0))
	f.Release()
	if must(released.Get(1)); cache.Size() != blockCost {
		t.Errorf("size is %d", cache.Size())
	}
}

func TestBlockLargerThanTheCacheIsStillRead(t *testing.T) {
	cache := NewCache(blockSize / 2)
	s := must(NewSection(must(open(numbered(), cache)), 0, asBytes))
	if block := *must(s.Get(5)); block[0] != 5 || cache.Size() != 0 {
		t.Errorf("got block %d, size %d", block[0], cache.Size())
	}
}

func TestScanReadsAheadAndLeavesTheCacheAlone(t *testing.T) {
	cache := NewCache(1 << 20)
	f, r := openCounting(numbered(), cache)
	s := must(NewSection(f, 0, asBytes))
	cached := must(s.Get(50))
	r.reads = 0
	for i := range s.Len() {
		if block := must(s.Scan(i)); (*block)[0] != byte(i) || (block == cached) != (i == 50) {
			t.Fatalf("block %d is wrong", i)
		}
	}
	if r.reads > 8 || cache.Size() != blockCost {
		t.Errorf("%d reads, size %d", r.reads, cache.Size())
	}
}

func TestDecodeErrorsGetFileAndPhysicalOffset(t *testing.T) {
	f := must(open(build(func(w *Writer) {
		w.Append(make([]byte, pageData))
		w.AddBlock(0, nil, noise(100))
		w.AddBlock(0, nil, bytes.Repeat([]byte("ab"), 100))
	}), nil))
	s := must(NewSection(f, 0, func(int, []byte) (*int, int, error) { return nil, 0, binio.Corrupt("", 30, "bad") }))
	for i, want := range []string{
		"corrupt data in f at offset 4134: bad",
		"corrupt data in f at offset 4204: bad (at byte 30 of the expanded block)",
	} {
		if _, err := s.Get(i); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestConcurrentReadersShareASmallCache(t *testing.T) {
	cache := NewCache(10 * blockCost)
	f := must(open(numbered(), cache))
	s := must(NewSection(f, 0, asBytes))
	var wg sync.WaitGroup
	for _, read := range []func(int) (*[]byte, error){s.Get, s.Get, s.Get, s.Scan, s.Scan} {
		wg.Go(func() {
			for n := range 1000 {
				if i := n * n % testBlocks; (*must(read(i)))[0] != byte(i) {
					t.Errorf("block %d is wrong", i)
				}
			}
		})
	}
	wg.Wait()
	if f.Release(); cache.Size() != 0 {
		t.Errorf("%d bytes remain", cache.Size())
	}
}
