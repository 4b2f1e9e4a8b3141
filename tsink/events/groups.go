package events

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
	"github.com/tsink/tsink-go/tsink/events/internal/exact"
)

// accumulator is the state of one aggregate of one group. States merge in any order to
// the same result.
type accumulator struct {
	count int64
	sum   exact.Sum
	best  column.Key
}

// offer returns by how many bytes the accumulator has grown.
func (a *accumulator) offer(f Func, k column.Key) (grown int) {
	if c := k.Compare(a.best); a.count == 0 || f == Min && c < 0 || f == Max && c > 0 {
		grown = len(k.Text) - len(a.best.Text)
		a.best = column.Key{Num: k.Num, Text: strings.Clone(k.Text)} // or it would keep a zone's texts alive
	}
	return grown
}

func (a *accumulator) merge(f Func, o *accumulator) (grown int) {
	if o.count > 0 && (f == Min || f == Max) {
		grown = a.offer(f, o.best)
	}
	a.count += o.count
	a.sum.Merge(&o.sum)
	return grown
}

// budget is the memory that the goroutines of one query share.
type budget struct {
	limit int64
	used  atomic.Int64
}

func (b *budget) take(n int) bool { return b.used.Add(int64(n)) <= b.limit }

// What a group and each of its aggregates take, about, apart from texts.
const groupBytes, accumulatorBytes = 64, 96

// groups is the state of an aggregating query.
type groups struct {
	plan   *plan
	budget *budget
	unpaid int // bytes that the budget has not been told of
	byKey  map[string]int32
	keys   []string      // see appendGroupKey
	oldest []int64       // the time of each group's first event, if that is tracked
	states []accumulator // for each group, one for each aggregate
}

func newGroups(p *plan, b *budget) *groups {
	return &groups{plan: p, budget: b, byKey: map[string]int32{}}
}

// appendGroupKey adds a value so that keys sort as their values do. UTF-8 has no byte
// 0xff, so a text can shift its bytes up and end in a zero.
func appendGroupKey(key []byte, v *column.Vector, row int) []byte {
	if v.Null(row) {
		return append(key, 0)
	} else if key = append(key, 1); v.Kind != column.Text {
		return binary.BigEndian.AppendUint64(key, v.Kind.Order(v.Nums[row]))
	}
	for _, b := range []byte(v.Dict[v.Nums[row]]) {
		key = append(key, b+1)
	}
	return append(key, 0)
}

func parseGroupValue(d *binio.Decoder, t Type) Value {
	if d.Byte() == 0 {
		return Value{}
	}
	var k column.Key
	if t.kind() == column.Text {
		var text []byte
		for b := d.Byte(); b != 0; b = d.Byte() {
			text = append(text, b-1)
		}
		k.Text = string(text)
	}
	for i := 0; i < 8 && t.kind() != column.Text; i++ {
		k.Num = k.Num<<8 | uint64(d.Byte())
	}
	return keyValue(t, k)
}

func (g *groups) find(key []byte) int32 {
	i, ok := g.byKey[string(key)]
	if !ok {
		i = int32(len(g.keys))
		g.keys, g.oldest = append(g.keys, string(key)), append(g.oldest, math.MaxInt64)
		g.states = append(g.states, make([]accumulator, len(g.plan.folded))...)
		g.byKey[g.keys[i]] = i
		g.unpaid += groupBytes + len(key) + accumulatorBytes*len(g.plan.folded)
	}
	return i
}

func (g *groups) of(i int32) []accumulator {
	n := len(g.plan.folded)
	return g.states[int(i)*n:][:n]
}

func (g *groups) checkSize() error {
	n := g.unpaid
	if g.unpaid = 0; !g.budget.take(n) {
		return errorf(ErrQueryLimit, "the groups of the query need more than %d bytes of memory; narrow it, or group by less", g.budget.limit)
	}
	return nil
}

func (g *groups) merge(key []byte, oldest int64, states []accumulator) {
	i := g.find(key)
	g.oldest[i] = min(g.oldest[i], oldest)
	for a := range states {
		g.unpaid += g.of(i)[a].merge(g.plan.Aggregates[a].Func, &states[a])
	}
}

// encode returns a group as a remembered result stores it.
func (g *groups) encode(i int32) string {
	b := binio.AppendString(nil, g.keys[i])
	for _, a := range g.of(i) {
		b = a.sum.Append(binary.AppendUvarint(b, uint64(a.count)))
		b = binio.AppendString(binary.AppendUvarint(b, a.best.Num), a.best.Text)
	}
	return string(b)
}

func (g *groups) mergeEncoded(data string, oldest int64) error {
	d := binio.NewDecoder([]byte(data))
	key, states := d.Bytes(), make([]accumulator, len(g.plan.folded))
	for a := range states {
		states[a] = accumulator{int64(d.Uvarint() & math.MaxInt64), exact.Parse(&d), column.Key{Num: d.Uvarint(), Text: d.Text()}}
	}
	g.merge(key, oldest, states)
	return d.Finish()
}

// sorted lists the groups in ascending order.
func (g *groups) sorted() []int32 {
	order := make([]int32, len(g.keys))
	for i := range order {
		order[i] = int32(i)
	}
	slices.SortFunc(order, func(a, b int32) int { return strings.Compare(g.keys[a], g.keys[b]) })
	return order
}

// emit gives the rows of the groups in an ascending order, which it may change.
func (g *groups) emit(order []int32, emit func([]Value) bool) error {
	p := g.plan
	keys := len(p.output) - len(p.folded)
	if keys == 0 && len(order) == 0 {
		order = append(order, g.find(nil)) // a count of nothing is still a row
	}
	if p.Descending {
		slices.Reverse(order)
	}
	if p.Limit > 0 {
		order = order[:min(len(order), p.Limit)]
	}
	row := make([]Value, len(p.output))
	for _, i := range order {
		d := binio.NewDecoder([]byte(g.keys[i]))
		for k := range keys {
			row[k] = parseGroupValue(&d, p.output[k].Type)
		}
		err := d.Finish()
		for a := 0; err == nil && a < len(p.folded); a++ {
			row[keys+a], err = g.of(i)[a].result(p.Aggregates[a].Func, &p.output[keys+a])
		}
		if err != nil || !emit(row) {
			return err
		}
	}
	return nil
}

func (a *accumulator) result(f Func, out *Field) (Value, error) {
	switch {
	case f == Count:
		return intValue(a.count), nil
	case a.count <= 0:
		return Value{}, nil
	case f == Min || f == Max:
		return keyValue(out.Type, a.best), nil
	case f == Avg:
		return floatValue(a.sum.Mean(a.count)), nil
	case out.Type == Float:
		if sum := a.sum.Float(); !math.IsInf(sum, 0) {
			return floatValue(sum), nil
		}
	default:
		if sum, ok := a.sum.Int(); ok {
			return intValue(sum), nil
		}
	}
	return Value{}, errorf(ErrOverflow, "%s is beyond the range of its type, %s", out.Name, out.Type)
}
