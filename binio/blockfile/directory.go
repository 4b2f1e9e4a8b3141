package blockfile

import (
	"encoding/binary"

	"github.com/tsink/tsink-go/binio"
)

// minEntrySize is a gap, two lengths and an empty key.
const minEntrySize = 4

type directoryBuilder struct {
	entries []byte
	blocks  int
	end     int64 // of the previous block
}

func (b *directoryBuilder) add(e extent, key []byte) {
	b.entries = binary.AppendUvarint(b.entries, uint64(e.offset-b.end))
	b.entries = binio.AppendBytes(e.appendLengths(b.entries), key)
	b.blocks++
	b.end = e.end()
}

func (b *directoryBuilder) encode() []byte {
	return append(binary.AppendUvarint(nil, uint64(b.blocks)), b.entries...)
}

// A directory lists the blocks of a section. It holds no pointer a block, which
// spares the garbage collector.
type directory struct {
	data   []byte
	blocks []block
}

type block struct {
	extent
	keyStart, keyEnd uint32 // in directory.data
}

func (d *directory) key(i int) []byte {
	b := &d.blocks[i]
	return d.data[b.keyStart:b.keyEnd:b.keyEnd]
}

// decodeDirectory parses a directory whose blocks must end by limit.
func decodeDirectory(data []byte, limit int64) (directory, error) {
	d := binio.NewDecoder(data)
	dir := directory{data: data, blocks: make([]block, d.Count(minEntrySize))}
	var end int64
	for i := 0; i < len(dir.blocks) && d.Err() == nil; i++ {
		gap, e := d.Uvarint(), decodeLengths(&d)
		e.offset = end + int64(gap)
		if gap > uint64(limit) || e.offset < headerSize || e.end() > limit {
			d.Fail("block %d lies outside the file's body", i)
		}
		end = e.end()
		keySize := len(d.Bytes())
		dir.blocks[i] = block{e, uint32(d.Offset() - keySize), uint32(d.Offset())}
	}
	return dir, d.Finish()
}
