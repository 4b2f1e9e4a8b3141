package index

import (
	"encoding/binary"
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
	seen    map[uint64]struct{}
	keys    []uint64
	scratch xorfilter.BinaryFuseBuilder
	out     []byte
	failed  bool
}

func (b *xorBuilder) add(_ int, v *Values) {
	for k := range v.keys {
		h := hash(k)
		if _, ok := b.seen[h]; !ok {
			b.seen[h] = struct{}{}
			b.keys = append(b.keys, h)
		}
	}
	if b.perZone {
		b.emit()
	}
}

func (b *xorBuilder) emit() {
	f, err := xorfilter.BuildBinaryFuse[uint8](&b.scratch, b.keys)
	b.failed = b.failed || err != nil
	b.out = binary.LittleEndian.AppendUint64(b.out, f.Seed)
	b.out = binary.AppendUvarint(b.out, uint64(f.SegmentLength))
	b.out = binio.AppendBytes(b.out, f.Fingerprints)
	b.keys = b.keys[:0]
	clear(b.seen)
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
