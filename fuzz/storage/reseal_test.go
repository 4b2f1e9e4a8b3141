// Package storage fuzzes the decoders of stored bytes. A mutation would seldom get
// past a checksum, so the targets mutate what lies under them and compute them anew.
package storage

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

var le = binary.LittleEndian

const (
	headerSize, sumSize = 8, 4
	pageData            = 4092
	logHeaderSize       = 48
	frameHeaderSize     = 24
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// body returns what a sealed file holds.
func body(file []byte) []byte { return file[headerSize : len(file)-sumSize] }

// reseal returns a sealed file with another body.
func reseal(file, body []byte) []byte { return binio.Seal(string(file[:4]), 1, body) }

// stream returns the logical stream of a block file.
func stream(file []byte) (out []byte) {
	for page := range slices.Chunk(file, pageData+sumSize) {
		out = append(out, page[:len(page)-sumSize]...)
	}
	return out
}

// paginate is the inverse of stream.
func paginate(stream []byte, salt uint64) (file []byte) {
	for page := uint64(0); len(stream) > 0; page++ {
		data, last := stream[:min(len(stream), pageData)], byte(0)
		if stream = stream[len(data):]; len(stream) == 0 {
			last = 1
		}
		seed := append(le.AppendUint64(le.AppendUint64(nil, salt), page), last)
		file = le.AppendUint32(append(file, data...), binio.UpdateChecksum(binio.Checksum(seed), data))
	}
	return file
}

// block is a block of a block file, uncompressed.
type block struct {
	section   int
	key, data []byte
}

func readBlocks(file []byte, magic string, salt uint64) (blocks []block, err error) {
	f, err := blockfile.Open(bytes.NewReader(file), int64(len(file)), "fuzzed", magic, 1, salt, nil)
	for n := 0; err == nil && n < 16; n++ {
		var s *blockfile.Section[[]byte]
		s, err = blockfile.NewSection(f, n, func(_ int, data []byte) (*[]byte, int, error) { return &data, len(data), nil })
		for i := 0; err == nil && i < s.Len(); i++ {
			var data *[]byte
			if data, err = s.Scan(i); err == nil {
				blocks = append(blocks, block{n, s.Key(i), *data})
				s.Search(s.Key(i))
			}
		}
	}
	return blocks, err
}

func writeBlocks(t testing.TB, blocks []block, magic string, salt uint64) []byte {
	var file bytes.Buffer
	w := blockfile.NewWriter(&file, magic, 1, salt)
	for _, b := range blocks {
		w.AddBlock(b.section, b.key, b.data)
	}
	_, _, err := w.Finish()
	check(t, err)
	return file.Bytes()
}

// eachFrame visits the frames of a log file, as far as their lengths lead.
func eachFrame(file []byte, visit func(offset int, header, payload []byte)) {
	for at := logHeaderSize; at+frameHeaderSize <= len(file) && file[at] != 0; {
		header, rest := file[at:at+frameHeaderSize], file[at+frameHeaderSize:]
		size := le.Uint32(header[8:])
		if uint64(size) > uint64(len(rest)) {
			return
		}
		visit(at, header, rest[:size])
		at += frameHeaderSize + int(size)
	}
}

// resealLog returns a log file with the right checksums for an owner and a file number.
func resealLog(file []byte, owner, number uint64) []byte {
	if file = slices.Clone(file); len(file) >= logHeaderSize {
		le.PutUint32(file[logHeaderSize-sumSize:], binio.Checksum(file[:logHeaderSize-sumSize]))
	}
	eachFrame(file, func(offset int, header, payload []byte) {
		place := le.AppendUint64(le.AppendUint64(le.AppendUint64(nil, owner), number), uint64(offset))
		le.PutUint32(header[20:], binio.Checksum(slices.Concat(payload, header[:20], place)))
	})
	return file
}
