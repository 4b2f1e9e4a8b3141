package index

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/tsink/tsink-go/binio"
)

// grid cuts the numbers from lo to hi into equal cells whose width is a power of two.
type grid struct {
	lo, hi uint64
	shift  int
}

func newGrid(lo, hi uint64, cellBits int) grid {
	return grid{lo, hi, max(bits.Len64(hi-lo)-cellBits, 0)}
}

func gridOf(nums []uint64, cellBits int) grid {
	if len(nums) == 0 {
		return grid{}
	}
	return newGrid(slices.Min(nums), slices.Max(nums), cellBits)
}

func (g grid) cell(n uint64) int { return int((n - g.lo) >> g.shift) }

// A range filter marks which of 512 cells between a zone's extremes hold a value. It
// finds the gaps that min/max cannot, such as the one below an outlier.
const (
	rangeBits  = 9
	rangeBytes = 1 << rangeBits / 8
)

type rangeBuilder []byte

func (b *rangeBuilder) add(_ int, v *Values) {
	g := gridOf(v.Nums, rangeBits)
	var cells [rangeBytes]byte
	for _, n := range v.Nums {
		c := g.cell(n)
		cells[c/8] |= 1 << (c % 8)
	}
	*b = append(binary.AppendUvarint(binary.AppendUvarint(*b, g.lo), g.hi-g.lo), cells[:]...)
}

func (b *rangeBuilder) finish(int) []byte { return *b }

type rangeFilter struct {
	grid
	cells []byte
}

type rangeFilters []rangeFilter

func parseRanges(d *binio.Decoder, zones int) rangeFilters {
	f := make(rangeFilters, zones)
	for i := range f {
		lo := d.Uvarint()
		f[i] = rangeFilter{newGrid(lo, lo+d.Uvarint(), rangeBits), d.Take(rangeBytes)}
	}
	return f
}

func (f rangeFilters) Narrow(zones Zones, p *Probe) Zones {
	return zones.Where(func(z int) bool {
		g := f[z]
		for _, r := range p.Ranges {
			lo, hi := max(r.Lo, g.lo), min(r.Hi, g.hi)
			for c := g.cell(lo); lo <= hi && c <= g.cell(hi); c++ {
				if g.cells[c/8]>>(c%8)&1 == 1 {
					return true
				}
			}
		}
		return false
	})
}
