package index

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

func appendKey(dst []byte, k column.Key) []byte {
	return binio.AppendString(binary.AppendUvarint(dst, k.Num), k.Text)
}

func parseKey(d *binio.Decoder) column.Key { return column.Key{Num: d.Uvarint(), Text: d.Text()} }

// bitmaps lists, for each value, the zones that hold it.
type bitmaps map[column.Key]Zones

const maxBitmaps = 1024

func (b bitmaps) add(zone int, v *Values) {
	for k := range v.keys {
		if len(b) > maxBitmaps {
			return
		}
		b[k] |= 1 << zone
	}
}

func (b bitmaps) finish(int) []byte {
	if len(b) > maxBitmaps {
		return nil
	}
	out := binary.AppendUvarint(nil, uint64(len(b)))
	for _, k := range slices.SortedFunc(maps.Keys(b), column.Key.Compare) {
		out = binary.AppendUvarint(appendKey(out, k), uint64(b[k]))
	}
	return out
}

func parseBitmaps(d *binio.Decoder) bitmaps {
	b := bitmaps{}
	for range d.Count(3) {
		k := parseKey(d)
		b[k] = Zones(d.Uvarint())
	}
	return b
}

func (b bitmaps) Narrow(zones Zones, p *Probe) Zones {
	var found Zones
	for k, z := range b {
		if p.Set.Contains(k) {
			found |= z
		}
	}
	return zones & found
}

// minMax holds the least and the greatest value of each zone.
type minMax [][2]column.Key

// maxBound is how much of a text a bound keeps.
const maxBound = 64

type minMaxBuilder []byte

func (b *minMaxBuilder) add(_ int, v *Values) {
	var lo, hi column.Key
	if len(v.Nums) > 0 {
		lo.Num, hi.Num = slices.Min(v.Nums), slices.Max(v.Nums)
	} else if len(v.Texts) > 0 {
		lo.Text, hi.Text = slices.Min(v.Texts), slices.Max(v.Texts)
		lo.Text = lo.Text[:min(len(lo.Text), maxBound)]
		if len(hi.Text) > maxBound {
			hi.Text = hi.Text[:maxBound] + "\xff" // above every byte of UTF-8
		}
	}
	*b = appendKey(appendKey(*b, lo), hi)
}

func (b *minMaxBuilder) finish(int) []byte { return *b }

func parseMinMax(d *binio.Decoder, zones int) minMax {
	m := make(minMax, zones)
	for i := range m {
		m[i] = [2]column.Key{parseKey(d), parseKey(d)}
	}
	return m
}

func (m minMax) Narrow(zones Zones, p *Probe) Zones {
	return zones.Where(func(z int) bool { return p.Set.Overlaps(m[z][0], m[z][1]) })
}
