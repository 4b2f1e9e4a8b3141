// Package index builds and reads the indexes of one column of one segment.
//
// Each index answers one question: which zones may hold a value of this set? It may
// name too many and never too few. An Index is safe for concurrent use.
package index

import (
	"iter"
	"math/bits"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// MaxZones is the most zones in a segment, which makes a set of them one word.
const MaxZones = 64

// Zones is a set of the zones of a segment.
type Zones uint64

// First returns the set of the first n zones.
func First(n int) Zones { return Zones(1)<<n - 1 }

// Len counts the zones.
func (z Zones) Len() int { return bits.OnesCount64(uint64(z)) }

// All yields the zones in ascending order.
func (z Zones) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := uint64(z); rest != 0 && yield(bits.TrailingZeros64(rest)); {
			rest &= rest - 1
		}
	}
}

// Where returns the zones that keep accepts.
func (z Zones) Where(keep func(zone int) bool) Zones {
	for i := range z.All() {
		if !keep(i) {
			z &^= 1 << i
		}
	}
	return z
}

// Kinds is a set of kinds of index.
type Kinds uint16

// The kinds, in the order in which a planner consults them: cheap and coarse first.
// Their numbers are stored on disk.
const (
	Bitmap Kinds = 1 << iota
	MinMax
	SegmentXOR
	ZoneXOR
	RangeFilter
	Calendar
	ZoneTime
	end
)

var names = [...]string{"enum bitmap", "zone min/max", "segment xor", "zone xor", "range filter", "calendar", "zone time"}

// All yields each kind in the set.
func (k Kinds) All() iter.Seq[Kinds] {
	return func(yield func(Kinds) bool) {
		for one := Bitmap; one < end && (k&one == 0 || yield(one)); {
			one <<= 1
		}
	}
}

func (k Kinds) String() string {
	var parts []string
	for one := range k.All() {
		parts = append(parts, names[bits.TrailingZeros16(uint16(one))])
	}
	return strings.Join(parts, ", ")
}

// Probe is a set of values prepared for the indexes.
type Probe struct {
	Set    column.Set
	Ranges []column.Range // for a numeric column
	Kinds  Kinds          // those that can help
	hashes []uint64
}

// NewProbe prepares a set of values of a column of the given kind.
func NewProbe(kind column.Kind, set column.Set) *Probe {
	p := &Probe{Set: set, Kinds: Bitmap | MinMax}
	if kind != column.Text {
		p.Ranges = set.Ranges()
		p.Kinds |= RangeFilter | Calendar | ZoneTime
	}
	if keys, ok := set.Members(); ok {
		p.Kinds |= SegmentXOR | ZoneXOR
		for _, k := range keys {
			p.hashes = append(p.hashes, hash(k))
		}
	}
	return p
}

// Index is one index of one column.
type Index interface {
	// Narrow returns those of the zones that may hold a value of p.
	Narrow(zones Zones, p *Probe) Zones
}

// builder takes the zones of a column in turn. finish returns nil if the index
// would cost more than it can save.
type builder interface {
	add(zone int, values *Values)
	finish(rows int) []byte
}

// Values are the values of one zone, without its nulls. They may repeat.
type Values struct {
	Nums  []uint64 // as column.Kind.Order gives them
	Texts []string
}

func (v *Values) keys(yield func(column.Key) bool) {
	for _, n := range v.Nums {
		if !yield(column.Key{Num: n}) {
			return
		}
	}
	for _, t := range v.Texts {
		if !yield(column.Key{Text: t}) {
			return
		}
	}
}

// Builder builds the indexes of a column.
type Builder struct {
	kinds    []Kinds
	builders []builder
	zones    int
}

// NewBuilder starts those of the wanted indexes that suit the kind of column.
func NewBuilder(kind column.Kind, want Kinds) *Builder {
	switch kind {
	case column.Text:
		want &^= RangeFilter | Calendar | ZoneTime
	case column.Float:
		want &^= Calendar | ZoneTime
	}
	b := new(Builder)
	for k := range want.All() {
		b.kinds, b.builders = append(b.kinds, k), append(b.builders, newBuilder(k))
	}
	return b
}

func newBuilder(k Kinds) builder {
	switch k {
	case Bitmap:
		return bitmaps{}
	case MinMax:
		return new(minMaxBuilder)
	case SegmentXOR, ZoneXOR:
		return &xorBuilder{perZone: k == ZoneXOR}
	case RangeFilter:
		return new(rangeBuilder)
	case Calendar:
		return calendarBuilder{}
	}
	return new(spanBuilder)
}

// Add takes the next zone.
func (b *Builder) Add(v *Values) {
	for _, one := range b.builders {
		one.add(b.zones, v)
	}
	b.zones++
}

// Finish yields the bytes of each index that is worth keeping for so many rows.
func (b *Builder) Finish(rows int) iter.Seq2[Kinds, []byte] {
	return func(yield func(Kinds, []byte) bool) {
		for i, one := range b.builders {
			if data := one.finish(rows); data != nil && !yield(b.kinds[i], data) {
				return
			}
		}
	}
}

// Parse reads an index of a segment of so many zones. It keeps data.
func Parse(kind Kinds, data []byte, zones int) (Index, error) {
	d := binio.NewDecoder(data)
	var x Index
	switch kind {
	case Bitmap:
		x = parseBitmaps(&d)
	case MinMax:
		x = parseMinMax(&d, zones)
	case SegmentXOR:
		x = parseFilter(&d)
	case ZoneXOR:
		x = parseZoneFilters(&d, zones)
	case RangeFilter:
		x = parseRanges(&d, zones)
	case Calendar:
		x = calendar{parsePeriods(&d, day), parsePeriods(&d, hour)}
	case ZoneTime:
		x = parseSpans(&d, zones)
	default:
		d.Fail("unknown kind of index %d", kind)
	}
	return x, d.Finish()
}
