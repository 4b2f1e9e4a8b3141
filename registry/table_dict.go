package registry

import (
	"encoding/binary"
	"strings"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/blockfile"
)

// dictBlockLen is the number of pairs in every dictionary block but the last.
const dictBlockLen = 1024

// dictBlock holds consecutive values in one string.
type dictBlock struct {
	text   string
	starts []uint32 // of each value in text, then its length
}

// joinValues copies values into a block. Its loop does nothing else, so the
// cache misses on scattered strings overlap.
func joinValues(values []string) *dictBlock {
	starts := make([]uint32, len(values)+1)
	for i, v := range values {
		starts[i+1] = starts[i] + uint32(len(v))
	}
	var text strings.Builder
	text.Grow(int(starts[len(values)]))
	for _, v := range values {
		text.WriteString(v)
	}
	return &dictBlock{text.String(), starts}
}

func (b *dictBlock) value(pair uint32) string {
	i := pair % dictBlockLen
	return b.text[b.starts[i]:b.starts[i+1]]
}

func (b *dictBlock) heapBytes() int { return len(b.text) + 4*len(b.starts) }

// picked appends those of the block's pairs [lo, hi) whose value t picks. If
// such values must hold some text, one search through the whole block skips
// the others several times faster than testing each.
func (b *dictBlock) picked(pairs []uint32, t *term, lo, hi uint32) []uint32 {
	base := lo - lo%dictBlockLen
	text := b.text[:b.starts[hi-base]]
	for pair := lo; pair < hi; pair++ {
		if t.needle != "" && !t.empty {
			start := b.starts[pair-base]
			at := strings.Index(text[start:], t.needle)
			if at < 0 {
				break
			}
			for b.starts[pair-base+1] <= start+uint32(at) {
				pair++
			}
		}
		if t.picks(b.value(pair)) {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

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
		count := min(len(values), dictBlockLen)
		block := joinValues(values[:count])
		shared, lengths, text = shared[:0], lengths[:0], text[:0]
		for i := range uint32(count - 1) {
			v := block.value(i + 1)
			n := sharedPrefix(block.value(i), v)
			shared = binary.AppendUvarint(shared, uint64(n))
			lengths = binary.AppendUvarint(lengths, uint64(len(v)))
			text = append(text, v[n:]...)
		}
		shared = append(append(shared, lengths...), text...)
		w.AddBlock(sectionDict, []byte(values[0]), shared)
		values = values[count:]
	}
}

func (t *Table) decodeDict(block int, data []byte) (*dictBlock, int, error) {
	d := binio.NewDecoder(data)
	key := t.dict.Key(block)
	if len(key) == 0 || len(key) > maxMetricBytes {
		d.Fail("a dictionary block's first value has %d bytes", len(key))
	}
	count := min(dictBlockLen, t.pairs()-block*dictBlockLen)
	var shared [dictBlockLen]uint32
	for i := 1; i < count; i++ {
		shared[i] = uint32(below(&d, maxMetricBytes+1, "a shared prefix"))
	}
	starts := make([]uint32, count+1)
	starts[1] = uint32(len(key))
	fresh := 0
	for i := 1; i < count; i++ {
		n, previous := uint32(below(&d, maxMetricBytes+1, "a value's length")), starts[i]-starts[i-1]
		if n == 0 || shared[i] > min(n, previous) {
			d.Fail("a value of %d bytes shares %d with one of %d", n, shared[i], previous)
			break
		}
		starts[i+1] = starts[i] + n
		fresh += int(n - shared[i])
	}
	rest := d.Take(fresh)
	if err := d.Finish(); err != nil {
		return nil, 0, err
	}
	var text strings.Builder
	text.Grow(int(starts[count]))
	text.Write(key)
	for i := 1; i < count; i++ {
		n := starts[i+1] - starts[i] - shared[i]
		text.WriteString(text.String()[starts[i-1]:][:shared[i]])
		text.Write(rest[:n])
		rest = rest[n:]
	}
	b := &dictBlock{text.String(), starts}
	return b, b.heapBytes(), nil
}
