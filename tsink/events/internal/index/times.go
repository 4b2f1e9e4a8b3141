package index

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

const (
	hour = 3600e9
	day  = 24 * hour
)

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}

// period returns the number of the UTC hour or day of a time in its sorting form.
func period(order uint64, length int64) int64 {
	return floorDiv(int64(column.Int.Bits(order)), length)
}

// calendarBuilder holds the zones of each hour.
type calendarBuilder map[int64]Zones

func (b calendarBuilder) add(zone int, v *Values) {
	var recent [256]int64 // hours marked already, plus 2^62: spares most of the map's work
	for _, n := range v.Nums {
		if h := period(n, hour); recent[uint8(h)] != h+1<<62 {
			recent[uint8(h)] = h + 1<<62
			b[h] |= 1 << zone
		}
	}
}

// finish leaves out a level that has nearly as many entries as there are events.
func (b calendarBuilder) finish(rows int) []byte {
	days, limit := calendarBuilder{}, max(rows/8, 64)
	for h, z := range b {
		days[floorDiv(h, 24)] |= z
	}
	if len(days) > limit {
		return nil
	} else if len(b) > limit {
		b = nil
	}
	return b.append(days.append(nil))
}

func (b calendarBuilder) append(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(b)))
	var last int64
	for _, p := range slices.Sorted(maps.Keys(b)) {
		dst, last = binary.AppendUvarint(binary.AppendVarint(dst, p-last), uint64(b[p])), p
	}
	return dst
}

// periods is one level of a calendar: ascending days or hours, and the zones of each.
type periods struct {
	length  int64
	numbers []int64
	zones   []Zones
}

type calendar [2]periods

func parsePeriods(d *binio.Decoder, length int64) periods {
	p, last := periods{length: length}, int64(0)
	for range d.Count(2) {
		last += d.Varint()
		p.numbers, p.zones = append(p.numbers, last), append(p.zones, Zones(d.Uvarint()))
	}
	return p
}

func (c calendar) Narrow(zones Zones, p *Probe) Zones {
	for _, level := range c {
		if len(level.numbers) == 0 {
			continue
		}
		var found Zones
		for _, r := range p.Ranges {
			i, _ := slices.BinarySearch(level.numbers, period(r.Lo, level.length))
			for last := period(r.Hi, level.length); i < len(level.numbers) && level.numbers[i] <= last && zones&^found != 0; i++ {
				found |= level.zones[i]
			}
		}
		zones &= found
	}
	return zones
}

// The zone time index lists up to 32 exact spans that hold all the times of a zone,
// so it sees gaps of any length, where the calendar sees whole hours.
const spanBits = 5

type spanBuilder []byte

func (b *spanBuilder) add(_ int, v *Values) {
	g := gridOf(v.Nums, spanBits)
	var cells [1 << spanBits]column.Range
	for i := range cells {
		cells[i].Lo = 1<<64 - 1
	}
	for _, n := range v.Nums {
		c := &cells[g.cell(n)]
		c.Lo, c.Hi = min(c.Lo, n), max(c.Hi, n)
	}
	// A gap of under a quarter of a cell is not worth its bytes.
	var kept []column.Range
	for _, c := range cells {
		if n := len(kept); c.Lo > c.Hi {
			continue
		} else if n > 0 && c.Lo-kept[n-1].Hi < 1<<g.shift/4 {
			kept[n-1].Hi = c.Hi
		} else {
			kept = append(kept, c)
		}
	}
	*b = binary.AppendUvarint(*b, uint64(len(kept)))
	var last uint64
	for _, s := range kept {
		*b, last = binary.AppendUvarint(binary.AppendUvarint(*b, s.Lo-last), s.Hi-s.Lo), s.Hi
	}
}

func (b *spanBuilder) finish(int) []byte { return *b }

type spans [][]column.Range

func parseSpans(d *binio.Decoder, zones int) spans {
	s := make(spans, zones)
	for z := range s {
		var last uint64
		for range d.Count(2) {
			lo := last + d.Uvarint()
			last = lo + d.Uvarint()
			s[z] = append(s[z], column.Range{Lo: lo, Hi: last})
		}
	}
	return s
}

func (s spans) Narrow(zones Zones, p *Probe) Zones {
	return zones.Where(func(z int) bool {
		return slices.ContainsFunc(s[z], func(r column.Range) bool {
			return p.Set.Overlaps(column.Key{Num: r.Lo}, column.Key{Num: r.Hi})
		})
	})
}
