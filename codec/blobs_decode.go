package codec

import (
	"bytes"
	"math"

	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/numeric"
)

func (d *Decoder) decodeBlobs(out [][]byte, in frame.Reader, n, from int, shared bool) error {
	switch id := in.Byte(); id {
	case numeric.Blobs:
		return d.decodeBlocks(out, &in, n, from)
	case numeric.Constant:
		value := bytes.Clone(in.Rest())
		for i := range out {
			out[i] = value[:len(value):len(value)]
		}
	case numeric.Dictionary:
		if err := d.decodeDictionary(out, &in, n, from); err != nil {
			return err
		}
	default:
		return in.Corrupt("unknown blob codec %d", id)
	}
	if shared {
		return nil
	}
	total := totalBytes(out)
	if total > maxCopiedBytes {
		return in.Corrupt("dictionary expands to %d bytes, over the limit of %d", total, maxCopiedBytes)
	}
	memory := make([]byte, total)
	for i, blob := range out {
		size := copy(memory, blob)
		out[i], memory = memory[:size:size], memory[size:]
	}
	return nil
}

func (d *Decoder) decodeDictionary(out [][]byte, in *frame.Reader, n, from int) error {
	dict := &d.blobs.dictionary
	defer dict.forget()
	if err := d.readDictionary(dict, in, n, from, len(out)); err != nil {
		return err
	}
	for i, index := range dict.indexes {
		out[i] = dict.entries[index]
	}
	return nil
}

// readDictionary reads all entries, and count valid indexes from index from.
func (d *Decoder) readDictionary(dict *blobDictionary, in *frame.Reader, n, from, count int) error {
	size := in.Uvarint()
	if size == 0 || size > uint64(n) {
		return in.Corrupt("column of %d values has a dictionary of %d", n, size)
	}
	dict.indexes, dict.entries = extend(dict.indexes[:0], count), extend(dict.entries[:0], int(size))
	if err := d.numbers.Part(dict.indexes, in, n, from); err != nil {
		return err
	}
	for _, index := range dict.indexes {
		if index >= size {
			return in.Corrupt("index %d is outside a dictionary of %d", index, size)
		}
	}
	return d.decodeBlocks(dict.entries, in, int(size), 0)
}

func (d *Decoder) decodeBlocks(out [][]byte, in *frame.Reader, n, from int) error {
	for len(out) > 0 {
		count := in.Uvarint()
		if count == 0 || count > uint64(n) {
			return in.Corrupt("block of %d blobs where %d remain", count, n)
		}
		block := in.Part()
		if take := min(int(count)-from, len(out)); take > 0 {
			if err := d.decodeBlock(out[:take], &block, int(count), from); err != nil {
				return err
			}
			out = out[take:]
		}
		n, from = n-int(count), max(from-int(count), 0)
	}
	return nil
}

func (d *Decoder) decodeBlock(out [][]byte, in *frame.Reader, n, from int) error {
	s, to := &d.blobs, from+len(out)
	s.prefixes, s.suffixes = extend(s.prefixes[:0], to), extend(s.suffixes[:0], to)
	for _, lengths := range [][]uint64{s.prefixes, s.suffixes} {
		if err := d.numbers.Part(lengths, in, n, 0); err != nil {
			return err
		}
	}
	text, err := s.readSuffixes(in)
	if err != nil {
		return err
	}
	var total, last uint64
	left := uint64(len(text))
	for i, prefix := range s.prefixes {
		if prefix > last || s.suffixes[i] > left || total >= maxBlobBlockBytes {
			return in.Corrupt("blob %d of a block has impossible lengths", i)
		}
		last, left = prefix+s.suffixes[i], left-s.suffixes[i]
		total += last
	}
	memory := make([]byte, total)
	var blob []byte
	for i, prefix := range s.prefixes {
		size := prefix + s.suffixes[i]
		copy(memory, blob[:prefix])
		text = text[copy(memory[prefix:size], text):]
		blob, memory = memory[:size:size], memory[size:]
		out[max(i-from, 0)] = blob
	}
	return nil
}

func (s *blobScratch) readSuffixes(in *frame.Reader) ([]byte, error) {
	switch form := in.Byte(); form {
	case suffixesRaw:
		return in.Rest(), in.Err()
	case suffixesZstd:
		text, err := in.Decompress(s.text[:0], math.MaxInt)
		if cap(text) <= 4*maxBlobBlockBytes { // one huge blob must not pin its memory
			s.text = text
		}
		return text, err
	default:
		return nil, in.Corrupt("unknown form %d of blob bytes", form)
	}
}
