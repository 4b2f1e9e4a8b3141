package blockfile

import (
	"encoding/binary"

	"github.com/tsink/tsink-go/binio"
)

// PageSize is the size of every page of a file but the last.
const PageSize = 4096

const (
	checksumSize = 4
	pageData     = PageSize - checksumSize

	magicSize  = 4
	headerSize = magicSize + 2 + 2

	sections      = 16
	maxFooterSize = sections*(1+2*binary.MaxVarintLen32) + 1

	// maxBlockSize bounds a block or a directory before compression.
	maxBlockSize = 1 << 30
)

// A pageSummer computes the page checksums of one file. It is a struct so that
// its scratch space can live in a Writer or a Window and cost no allocation.
type pageSummer struct{ seed [17]byte }

func (s *pageSummer) sum(salt uint64, page int64, last bool, data []byte) uint32 {
	binary.LittleEndian.PutUint64(s.seed[0:], salt)
	binary.LittleEndian.PutUint64(s.seed[8:], uint64(page))
	s.seed[16] = 0
	if last {
		s.seed[16] = 1
	}
	return binio.UpdateChecksum(binio.Checksum(s.seed[:]), data)
}

func (s *pageSummer) valid(salt uint64, number int64, last bool, page []byte) bool {
	n := len(page) - checksumSize
	return n > 0 && s.sum(salt, number, last, page[:n]) == binary.LittleEndian.Uint32(page[n:])
}

// SoundPage reports whether page is the one of that number in a file of that salt and size. A
// File checks all that it reads; this is for a cache below it, which must not keep a garbled page.
func SoundPage(salt uint64, size, number int64, page []byte) bool {
	return new(pageSummer).valid(salt, number, (number+1)*PageSize >= size, page)
}

func physicalOffset(logical int64) int64 { return logical + logical/pageData*checksumSize }

func paddedMagic(magic string) (padded [magicSize]byte) {
	copy(padded[:], magic)
	return padded
}

// An extent is where a block or a directory lies. It is compressed if raw
// exceeds stored.
type extent struct {
	offset      int64
	stored, raw uint32
}

func (e extent) end() int64       { return e.offset + int64(e.stored) }
func (e extent) compressed() bool { return e.raw > e.stored }

func (e extent) appendLengths(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(e.stored))
	return binary.AppendUvarint(dst, uint64(e.raw-e.stored))
}

func decodeLengths(d *binio.Decoder) extent {
	stored, saved := d.Uvarint(), d.Uvarint()
	if stored > maxBlockSize || saved > maxBlockSize || !plausible(int64(stored), int64(stored+saved)) {
		d.Fail("block of %d bytes claims to expand by %d", stored, saved)
		return extent{}
	}
	return extent{stored: uint32(stored), raw: uint32(stored + saved)}
}
