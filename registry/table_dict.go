package registry

import (
	"encoding/binary"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

// dictBlockLen is the number of pairs in every dictionary block but the last.
const dictBlockLen = 1024

// dictBlock holds the values of consecutive pairs in one string.
type dictBlock struct {
	text  string
	items []dictItem
}

type dictItem struct{ start, end, name uint32 }

func (b *dictBlock) value(pair uint32) string {
	item := &b.items[pair%dictBlockLen]
	return b.text[item.start:item.end]
}

func (b *dictBlock) name(pair uint32) uint32 { return b.items[pair%dictBlockLen].name }

func sharedPrefix(a, b string) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// writeDict front-codes the values. A block's first value is its key, so a
// search opens one block only.
func writeDict(w *blockfile.Writer, values []string) {
	var shared, lengths, text []byte
	for len(values) > 0 {
		block := values[:min(len(values), dictBlockLen)]
		shared, lengths, text = shared[:0], lengths[:0], text[:0]
		for i, v := range block[1:] {
			n := sharedPrefix(block[i], v)
			shared = binary.AppendUvarint(shared, uint64(n))
			lengths = binary.AppendUvarint(lengths, uint64(len(v)))
			text = append(text, v[n:]...)
		}
		shared = append(append(shared, lengths...), text...)
		w.AddBlock(sectionDict, []byte(block[0]), shared)
		values = values[len(block):]
	}
}

func (t *Table) decodeDict(block int, data []byte) (*dictBlock, int, error) {
	d := binio.NewDecoder(data)
	first, key := block*dictBlockLen, t.dict.Key(block)
	if len(key) == 0 || len(key) > maxMetricBytes {
		d.Fail("a dictionary block's first value has %d bytes", len(key))
	}
	items := make([]dictItem, min(dictBlockLen, t.pairs()-first))
	var shared [dictBlockLen]uint32
	for i := 1; i < len(items); i++ {
		shared[i] = uint32(below(&d, maxMetricBytes+1, "a shared prefix"))
	}
	items[0].end = uint32(len(key))
	fresh := 0
	for i := 1; i < len(items); i++ {
		n, last := uint32(below(&d, maxMetricBytes+1, "a value's length")), items[i-1]
		if n == 0 || shared[i] > min(n, last.end-last.start) {
			d.Fail("a value of %d bytes shares %d with one of %d", n, shared[i], last.end-last.start)
			break
		}
		items[i].start, items[i].end = last.end, last.end+n
		fresh += int(n - shared[i])
	}
	rest := d.Take(fresh)
	if err := d.Finish(); err != nil {
		return nil, 0, err
	}
	var text strings.Builder
	text.Grow(int(items[len(items)-1].end))
	text.Write(key)
	name := t.nameOf(uint32(first))
	items[0].name = uint32(name)
	for i := 1; i < len(items); i++ {
		if uint32(first+i) == t.starts[name+1] {
			name++
		}
		items[i].name = uint32(name)
		n := items[i].end - items[i].start - shared[i]
		text.WriteString(text.String()[items[i-1].start:][:shared[i]])
		text.Write(rest[:n])
		rest = rest[n:]
	}
	return &dictBlock{text.String(), items}, text.Cap() + 12*len(items), nil
}
