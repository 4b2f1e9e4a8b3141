package index

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/FastFilter/xorfilter"
	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// hash leaves a number as it is, since the filter mixes its keys.
func hash(k column.Key) uint64 {
	if k.Text == "" {
		return k.Num
	}
	return xxhash.Sum64String(k.Text)
}

// xorBuilder builds binary fuse filters, the XOR filters that take least space: one
// for the segment, or one for each zone.
type xorBuilder struct {
	perZone bool
	seen    []int32 // a hash table of places in keys, plus one
	keys    []uint64
	scratch xorfilter.BinaryFuseBuilder
	out     []byte
	failed  bool
}

func (b *xorBuilder) add(_ int, v *Values) {
	for k := range v.keys {
		b.keys = append(b.keys, hash(k))
	}
	if b.perZone {
		b.emit()
	}
}

// dropRepeats is several times quicker than a map or a sort. The random multiplier keeps
// chosen values from colliding.
func (b *xorBuilder) dropRepeats() {
	width, multiplier := bits.Len(uint(len(b.keys)))+1, rand.Uint64()|1
	b.seen = append(b.seen[:0], make([]int32, 1<<width)...)
	kept := b.keys[:0]
	for _, h := range b.keys {
		i := (h ^ h>>29) * multiplier >> (64 - width)
		for b.seen[i] != 0 && kept[b.seen[i]-1] != h {
			i = (i + 1) & (1<<width - 1)
		}
		if b.seen[i] == 0 {
			kept = append(kept, h)
			b.seen[i] = int32(len(kept))
		}
	}
	b.keys = kept
}

func (b *xorBuilder) emit() {
	b.dropRepeats()
	f, err := xorfilter.BuildBinaryFuse[uint8](&b.scratch, b.keys)
	b.failed = b.failed || err != nil
	b.out = binary.LittleEndian.AppendUint64(b.out, f.Seed)
	b.out = binary.AppendUvarint(b.out, uint64(f.SegmentLength))
	b.out = binio.AppendBytes(b.out, f.Fingerprints)
	b.keys = b.keys[:0]
}

func (b *xorBuilder) finish(int) []byte {
	if !b.perZone {
		b.emit()
	}
	if b.failed {
		return nil
	}
	return b.out
}

type filter struct{ xorfilter.BinaryFuse[uint8] }

// parseFilter checks the shape, which the library trusts.
func parseFilter(d *binio.Decoder) *filter {
	f := new(filter)
	f.Seed = d.Uint64()
	length := d.Uvarint()
	f.Fingerprints = d.Bytes()
	n := uint64(len(f.Fingerprints))
	if length == 0 || length&(length-1) != 0 || n%length != 0 || n/length < 3 {
		d.Fail("a filter of %d bytes in parts of %d", n, length)
		return f
	}
	f.SegmentLength, f.SegmentLengthMask = uint32(length), uint32(length-1)
	f.SegmentCount, f.SegmentCountLength = uint32(n/length-2), uint32(n-2*length)
	return f
}

func (f *filter) Narrow(zones Zones, p *Probe) Zones {
	if slices.ContainsFunc(p.hashes, f.Contains) {
		return zones
	}
	return 0
}

type zoneFilters []*filter

func parseZoneFilters(d *binio.Decoder, zones int) zoneFilters {
	f := make(zoneFilters, zones)
	for i := range f {
		f[i] = parseFilter(d)
	}
	return f
}

func (f zoneFilters) Narrow(zones Zones, p *Probe) Zones {
	return zones.Where(func(z int) bool { return slices.ContainsFunc(p.hashes, f[z].Contains) })
}
