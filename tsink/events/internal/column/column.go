// Package column holds events in memory, a column at a time.
//
// A Vector is one column of a Zone, and a Table is a list of zones that grows.
// Vectors only ever grow at the end, so a copy of their headers is a snapshot that
// other goroutines may read.
package column

import (
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"strings"
)

// Kind is the physical type of a column.
type Kind uint8

// The kinds. Their numbers are stored on disk.
const (
	Int Kind = iota // also booleans and times
	Float
	Text
)

// The columns that every event has. Its fields follow, from Fields on.
const (
	Time = iota
	ID   // the place in the order of arrival, from 1
	Context
	Fields
)

const sign = 1 << 63

// Key is a value of any kind in a form that sorts: numbers in Num, text in Text.
type Key struct {
	Num  uint64
	Text string
}

// Compare orders keys.
func (k Key) Compare(o Key) int {
	if k.Num != o.Num {
		return cmp.Compare(k.Num, o.Num)
	}
	return strings.Compare(k.Text, o.Text)
}

// Order maps the bits of a number to an unsigned integer that sorts as the number
// does. The two zeros of a float are one.
func (k Kind) Order(bits uint64) uint64 {
	switch {
	case k == Int:
		return bits ^ sign
	case bits > sign:
		return ^bits
	}
	return bits | sign
}

// Bits undoes Order.
func (k Kind) Bits(order uint64) uint64 {
	if k == Float && order < sign {
		return ^order
	}
	return order ^ sign
}

// Vector is a run of values of one kind.
type Vector struct {
	Kind  Kind
	Nums  []uint64 // bits of numbers, or positions in Dict; 0 for a null
	Dict  []string // may hold a text more than once
	Nulls []bool   // nil if there are none

	recent *[1024]uint8 // positions in Dict, by hash
}

// Null reports whether row i has no value.
func (v *Vector) Null(i int) bool { return v.Nulls != nil && v.Nulls[i] }

// Key returns the value of row i, which is not null.
func (v *Vector) Key(i int) Key {
	if v.Kind == Text {
		return Key{Text: v.Dict[v.Nums[i]]}
	}
	return Key{Num: v.Kind.Order(v.Nums[i])}
}

// Add appends a number.
func (v *Vector) Add(bits uint64) {
	v.Nums = append(v.Nums, bits)
	if v.Nulls != nil {
		v.Nulls = append(v.Nulls, false)
	}
}

// AddText appends a text. It finds most repeats among a few dozen texts, and gives up
// on a column that has many.
func (v *Vector) AddText(s string) {
	if len(v.Dict) > 8 && len(v.Dict) < 255 {
		if v.recent == nil {
			v.recent = new([1024]uint8)
		}
		place := &v.recent[maphash.String(seed, s)%1024]
		if v.Dict[*place] == s {
			v.Add(uint64(*place))
			return
		}
		*place = uint8(len(v.Dict))
	} else if len(v.Dict) <= 8 {
		if i := slices.Index(v.Dict, s); i >= 0 {
			v.Add(uint64(i))
			return
		}
	}
	v.Add(uint64(len(v.Dict)))
	v.Dict = append(v.Dict, s)
}

var seed = maphash.MakeSeed()

// AddNull appends a row without a value.
func (v *Vector) AddNull() {
	if v.Nulls == nil {
		v.Nulls = make([]bool, len(v.Nums), len(v.Nums)+1)
	}
	v.Nums, v.Nulls = append(v.Nums, 0), append(v.Nulls, true)
}

// AddFrom appends row i of src.
func (v *Vector) AddFrom(src *Vector, i int) {
	switch {
	case src.Null(i):
		v.AddNull()
	case v.Kind == Text:
		v.AddText(src.Dict[src.Nums[i]])
	default:
		v.Add(src.Nums[i])
	}
}

// Bounds says what a run of events spans.
type Bounds struct {
	Rows             int
	MinTime, MaxTime int64
	MinID, MaxID     uint64
}

// Add counts one more event.
func (b *Bounds) Add(time int64, id uint64) { b.Join(Bounds{1, time, time, id, id}) }

// Join widens b to cover o.
func (b *Bounds) Join(o Bounds) {
	if b.Rows == 0 {
		*b = Bounds{0, math.MaxInt64, math.MinInt64, math.MaxUint64, 0}
	}
	b.Rows += o.Rows
	b.MinTime, b.MaxTime = min(b.MinTime, o.MinTime), max(b.MaxTime, o.MaxTime)
	b.MinID, b.MaxID = min(b.MinID, o.MinID), max(b.MaxID, o.MaxID)
}

// Zone is a run of events of one type.
type Zone struct {
	Bounds
	Columns []Vector
}

// Column returns column c, or nil if the zone lacks it: then every row is null.
func (z *Zone) Column(c int) *Vector {
	if c >= len(z.Columns) || len(z.Columns[c].Nums) == 0 {
		return nil
	}
	return &z.Columns[c]
}

// Table collects events into zones. The zero value is empty.
type Table struct{ zones []*Zone }

// Open returns the zone for one more event. The caller appends to its columns and
// counts the event in its Bounds.
func (t *Table) Open(kinds []Kind, zoneRows int) *Zone {
	room := 0
	if n := len(t.zones); n > 0 {
		last := t.zones[n-1]
		if last.Rows < zoneRows && len(last.Columns) == len(kinds) {
			return last
		}
		room = last.Rows // a table that filled one zone will fill the next
	}
	z := &Zone{Columns: make([]Vector, len(kinds))}
	for c, k := range kinds {
		z.Columns[c] = Vector{Kind: k, Nums: make([]uint64, 0, room)}
		if room > 0 && c < len(t.zones[len(t.zones)-1].Columns) {
			z.Columns[c].Dict = make([]string, 0, len(t.zones[len(t.zones)-1].Columns[c].Dict))
		}
	}
	t.zones = append(t.zones, z)
	return z
}

// Zones appends to dst a snapshot that later events do not change.
func (t *Table) Zones(dst []*Zone) []*Zone {
	if len(t.zones) == 0 {
		return dst
	}
	dst = append(dst, t.zones...)
	last := dst[len(dst)-1]
	dst[len(dst)-1] = &Zone{last.Bounds, slices.Clone(last.Columns)}
	return dst
}
