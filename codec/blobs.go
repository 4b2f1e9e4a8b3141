package codec

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/numeric"
)

const (
	// A block of blobs ends once it holds this many bytes. It is the unit of
	// seeking, and bounds how far shared prefixes can multiply a payload.
	blobBlockBytes    = 32 << 10
	maxBlobBlockBytes = 256 << 10

	// maxCopiedBytes bounds what a dictionary may expand to by copying.
	maxCopiedBytes = 64 << 20

	minCompressedBytes = 128
	minSharedPrefix    = 4
)

// How a block stores the bytes after the shared prefixes.
const (
	suffixesRaw = iota
	suffixesZstd
)

type blobScratch struct {
	prefixes, suffixes []uint64 // lengths
	text               []byte
	dictionary         blobDictionary
}

// blobDictionary numbers distinct blobs in order of appearance.
type blobDictionary struct {
	entries [][]byte
	indexes []uint64
	slots   []uint16
}

var hashSeed = maphash.MakeSeed()

// build fills the dictionary from blobs, which it aliases until forget.
func (d *blobDictionary) build(blobs [][]byte) {
	d.entries, d.indexes = d.entries[:0], d.indexes[:0]
	d.slots = extend(d.slots[:0], 2<<bits.Len(uint(len(blobs))))
	clear(d.slots)
	mask := uint64(len(d.slots) - 1)
	for i, blob := range blobs {
		if i > 0 && bytes.Equal(blob, blobs[i-1]) {
			d.indexes = append(d.indexes, d.indexes[i-1])
			continue
		}
		slot := maphash.Bytes(hashSeed, blob) & mask
		for d.slots[slot] != 0 && !bytes.Equal(d.entries[d.slots[slot]-1], blob) {
			slot = (slot + 1) & mask
		}
		if d.slots[slot] == 0 {
			d.entries = append(d.entries, blob)
			d.slots[slot] = uint16(len(d.entries))
		}
		d.indexes = append(d.indexes, uint64(d.slots[slot]-1))
	}
}

func (d *blobDictionary) forget() { clear(d.entries) }

func totalBytes(blobs [][]byte) (total int64) {
	for _, b := range blobs {
		total += int64(len(b))
	}
	return total
}

// appendBlobs appends a column that is not empty. shared says that its reader
// lets equal values share memory.
func (e *Encoder) appendBlobs(dst []byte, blobs [][]byte, shared bool) []byte {
	dict := &e.blobs.dictionary
	dict.build(blobs)
	defer dict.forget()
	total := totalBytes(blobs)
	switch {
	case !shared && total > maxCopiedBytes:
	case len(dict.entries) == 1 && len(blobs[0]) < minCompressedBytes:
		return append(append(dst, numeric.Constant), blobs[0]...)
	case len(dict.entries) <= len(blobs)*3/4 && total-totalBytes(dict.entries) > 8:
		return e.appendDictionary(append(dst, numeric.Dictionary), dict)
	}
	return e.appendBlocks(append(dst, numeric.Blobs), blobs)
}

func (e *Encoder) appendDictionary(dst []byte, dict *blobDictionary) []byte {
	dst = e.appendIntegers(binary.AppendUvarint(dst, uint64(len(dict.entries))), dict.indexes)
	return e.appendBlocks(dst, dict.entries)
}

// appendIntegers appends a column of integers after its length in bytes.
func (e *Encoder) appendIntegers(dst []byte, v []uint64) []byte {
	dst, start := frame.Open(dst)
	return frame.Close(e.numbers.Integers(dst, v), start)
}

func (e *Encoder) appendBlocks(dst []byte, blobs [][]byte) []byte {
	limit := blobBlockBytes
	if e.Level == Best {
		limit = maxBlobBlockBytes
	}
	for len(blobs) > 0 {
		n := 0
		for size := 0; n < len(blobs) && size < limit; n++ {
			size += len(blobs[n])
		}
		out, start := frame.Open(binary.AppendUvarint(dst, uint64(n)))
		dst, blobs = frame.Close(e.appendBlock(out, blobs[:n]), start), blobs[n:]
	}
	return dst
}

func (e *Encoder) appendBlock(dst []byte, blobs [][]byte) []byte {
	s := &e.blobs
	s.prefixes, s.suffixes = s.prefixes[:0], s.suffixes[:0]
	var last []byte
	for _, blob := range blobs {
		shared := 0
		for shared < min(len(blob), len(last)) && blob[shared] == last[shared] {
			shared++
		}
		if shared < minSharedPrefix {
			shared = 0
		}
		s.prefixes, s.suffixes = append(s.prefixes, uint64(shared)), append(s.suffixes, uint64(len(blob)-shared))
		last = blob
	}
	dst = e.appendIntegers(e.appendIntegers(dst, s.prefixes), s.suffixes)
	start := len(dst)
	dst = append(dst, suffixesRaw)
	for i, blob := range blobs {
		dst = append(dst, blob[s.prefixes[i]:]...)
	}
	if middle := len(dst); middle-start > minCompressedBytes {
		dst = frame.Compress(append(dst, suffixesZstd), dst[start+1:middle], e.Level.effort().Zstd())
		dst = frame.Shorter(dst, start, middle)
	}
	return dst
}
