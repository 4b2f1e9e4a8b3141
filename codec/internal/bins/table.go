package bins

import (
	"encoding/binary"
	"math/bits"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// The table lists, for each sign, a range of octaves, and for each octave its
// split and the code length of its bins. A length is told by its change from
// the last one of that sign, in this prefix code (first bit lowest).
var changeWords = [...]struct{ bits, width uint8 }{
	0: {0b1011, 4}, 1: {0b01, 2}, 2: {0b00, 2}, 3: {0b010, 3}, 4: {0b0011, 4}, // -2 to +2
	emptyBin:      {0b110, 3},
	literalLength: {0b111, 3}, // four bits follow
}

const (
	maxChange     = 2
	emptyBin      = 5
	literalLength = 6
	firstLength   = 4 // what the first change of a sign starts from
)

// change is a decoded word: the new length is the old one under keep, plus add.
type change struct {
	keep, add int8
	width     uint8
	empty     bool
}

// changeLookup maps seven bits to the word they start with.
var changeLookup = func() (table [128]change) {
	for choice, w := range changeWords {
		for at := int(w.bits); at < len(table); at += 1 << w.width {
			switch choice {
			case emptyBin:
				table[at] = change{keep: -1, width: w.width, empty: true}
			case literalLength:
				table[at] = change{add: int8(at >> w.width), width: w.width + 4}
			default:
				table[at] = change{keep: -1, add: int8(choice - maxChange), width: w.width}
			}
		}
	}
	return table
}()

// extent returns the bit lengths [first, end) in use for one sign.
func (p *Plan) extent(sign int) (first, end int) {
	for octave := sign; octave < p.used; octave += 2 {
		if p.splits[octave] >= 0 {
			if end == 0 {
				first = octave / 2
			}
			end = octave/2 + 1
		}
	}
	return first, end
}

// splitWord returns the unary word of a split. Its ranks are 0, 1, then an
// empty octave, then 2 and up.
func splitWord(split int8) (word uint64, width uint) {
	rank := uint(split)
	if split < 0 {
		rank = 2
	} else if split >= 2 {
		rank++
	}
	return 1<<rank - 1, min(rank+1, maxSplit+1)
}

var splitOfRank = [maxSplit + 2]int{0, 1, -1, 2, 3, 4}

func (p *Plan) writeTable() {
	out := binio.NewBitWriter(p.table[:0])
	var firsts, ends [2]int
	for sign := range 2 {
		firsts[sign], ends[sign] = p.extent(sign)
		out.Write(uint64(firsts[sign]|ends[sign]<<6), 13)
	}
	last, lengths := [2]int{firstLength, firstLength}, p.lengths
	for octave, split := range p.splits[:p.used] {
		sign := octave & 1
		if octave/2 < firsts[sign] || octave/2 >= ends[sign] {
			continue
		}
		out.Write(splitWord(split))
		if split < 0 {
			continue
		}
		for _, length := range lengths[:1<<split] {
			choice := int(length) - last[sign] + maxChange
			if length == 0 {
				choice = emptyBin
			} else if last[sign] = int(length); choice < 0 || choice > 2*maxChange {
				choice = literalLength
			}
			out.Write(uint64(changeWords[choice].bits), uint(changeWords[choice].width))
			if choice == literalLength {
				out.Write(uint64(length), 4)
			}
		}
		lengths = lengths[1<<split:]
	}
	p.table = out.Finish()
}

// Table is a code ready for decoding. The zero value is ready for Read.
type Table struct {
	kernel.Code
	// The Lookup entries of the words of each length, in canonical order.
	entries [kernel.MaxCodeBits + 1][maxBins]uint16
	counts  [kernel.MaxCodeBits + 1]uint16
	source  [512 + 8]byte // a padded copy, which spares Read its bounds checks
}

func (t *Table) peek(pos uint) uint {
	return uint(binary.LittleEndian.Uint32(t.source[pos>>3%512:]) >> (pos & 7))
}

// Read loads the table src, to decode values plus centre. It reports whether
// src describes a complete code.
func (t *Table) Read(src []byte, centre uint64) bool {
	copy(t.source[:], src)
	clear(t.counts[:])
	firsts := [2]int{int(t.peek(0) & 63), int(t.peek(13) & 63)}
	ends := [2]int{int(t.peek(6) & 127), int(t.peek(19) & 127)}
	if max(ends[0], ends[1]) > octaves/2 {
		return false
	}
	t.Wide = false
	pos, bin, last := uint(26), 0, [2]int{firstLength, firstLength}
	for octave := 2 * min(firsts[0], firsts[1]); octave < 2*max(ends[0], ends[1]); octave++ {
		sign := octave & 1
		if octave/2 < firsts[sign] || octave/2 >= ends[sign] {
			continue
		}
		rank := bits.TrailingZeros(^t.peek(pos) | 1<<(maxSplit+1))
		pos += uint(min(rank+1, maxSplit+1))
		split := splitOfRank[rank]
		if split < 0 {
			continue
		}
		extra := octaveBits(octave) - split
		if extra < 0 || bin+1<<split > maxBins {
			return false
		}
		// Negative bins run downwards from the complement of the octave's start.
		width, lowest := uint64(1)<<(extra&63), uint64(1)<<(octave/2&63)>>1
		if sign != 0 {
			width, lowest = -width, -lowest-width
		}
		length := last[sign]
		for end := bin + 1<<split; bin < end; bin, lowest = bin+1, lowest+width {
			c := changeLookup[t.peek(pos)%uint(len(changeLookup))]
			if pos, length = pos+uint(c.width), length&int(c.keep)+int(c.add); c.empty {
				continue
			}
			if length < 1 || length > kernel.MaxCodeBits {
				return false
			}
			t.Lowest[uint8(bin)], t.Length[uint8(bin)] = centre+lowest, uint8(length)
			t.entries[length][uint8(t.counts[length])] = uint16(bin<<8 | (length + extra))
			t.counts[length]++
			if length+extra > kernel.NarrowBits {
				t.Wide = true
			}
		}
		last[sign] = length
	}
	return int(pos+7)/8 == len(src) && t.fill()
}

// reversed holds the words of MaxCodeBits in the order of the bit stream.
var reversed = func() (table [1 << kernel.MaxCodeBits]uint16) {
	for i := range table {
		table[i] = reverse(uint16(i), kernel.MaxCodeBits)
	}
	return table
}()

// fill builds Lookup by doubling: the table for words of up to n bits is two
// copies of that for n-1 bits, plus the words of n bits.
func (t *Table) fill() (complete bool) {
	const all = len(reversed)
	taken := 0 // of the code space, in words of MaxCodeBits
	for length := 1; length <= kernel.MaxCodeBits; length++ {
		half := 1 << (length - 1)
		copy(t.Lookup[half:2*half], t.Lookup[:half])
		for _, entry := range t.entries[length][:t.counts[length]] {
			if taken >= all {
				return false
			}
			t.Lookup[reversed[taken]] = entry
			taken += all >> length
		}
		if taken == all {
			t.Mask = 1<<length - 1
			return true
		}
	}
	return false
}
