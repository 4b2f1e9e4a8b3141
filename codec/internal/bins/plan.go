// Package bins entropy-codes signed integers that cluster around zero. The
// number line is cut into octaves and each octave into as many bins as pay for
// themselves. A value is the Huffman code of its bin followed by its offset in
// the bin, so the code adapts to any scale and skew with a table of a few dozen
// bytes.
package bins

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/kernel"
)

const (
	// An octave is one sign and one bit length of magnitude, numbered
	// 2*length + sign. The magnitude of a negative value is its complement.
	octaves = 128
	// An octave is cut into at most 1<<maxSplit bins, which are its cells.
	maxSplit  = 4
	cellsEach = 1 << maxSplit
	maxBins   = 256

	// Unit is one bit in the fixed-point costs of this package. Integer
	// arithmetic makes every processor choose alike.
	Unit    = 256
	binCost = 7 * Unit / 2 // of an entry in the table
)

// octaveBits returns the bits that tell apart the values of an octave.
func octaveBits(octave int) int { return max(octave/2-1, 0) }

func cellOf(v uint64) uint {
	sign := v >> 63
	magnitude := v ^ -sign
	length := uint(bits.Len64(magnitude))
	return (length*2+uint(sign))*cellsEach + uint(magnitude<<(-length&63)>>(63-maxSplit))%cellsEach
}

// Plan is a code fitted to some values. The zero value is ready.
type Plan struct {
	cells     []uint16 // of each fitted value that Append has not yet written
	cellSpace []uint16
	counts    [octaves * cellsEach]uint16
	splits    [octaves]int8 // log2 of the octave's bins; -1 if it holds no value
	used      int           // octaves up to the last that holds a value
	weights   []uint32      // of each bin
	lengths   []uint8       // of each bin's code word; 0 if it holds no value
	table     []byte
	stream    []byte
	words     [octaves * cellsEach]word
	tree      tree
}

// word says how to write the values of a cell.
type word struct {
	code          uint16
	length, extra uint8
}

// Fit fits the code to v minus centre, which has at most 65,535 values. It
// returns the bytes that the table and the values take, or false if one bin
// holds them all, when plain packing does better.
func (p *Plan) Fit(v []uint64, centre uint64) (size int, ok bool) {
	clear(p.counts[:p.used*cellsEach])
	var highest uint
	p.cellSpace = slices.Grow(p.cellSpace[:0], len(v))
	cells := p.cellSpace[:len(v)]
	p.cells = cells
	for i, x := range v {
		cell := cellOf(x-centre) % uint(len(p.counts))
		cells[i] = uint16(cell)
		p.counts[cell]++
		highest = max(highest, cell)
	}
	p.used = int(highest/cellsEach) + 1
	finest := maxSplit
	total := p.cut(finest)
	for len(p.weights) > maxBins {
		finest--
		total = p.cut(finest)
	}
	p.lengths = slices.Grow(p.lengths[:0], maxBins)[:len(p.weights)]
	if !p.tree.codeLengths(p.lengths, p.weights) {
		return 0, false
	}
	for i, w := range p.weights {
		total += int(w) * int(p.lengths[i])
	}
	p.writeTable()
	return 1 + len(p.table) + (total+7)/8, true
}

// cut chooses the bins, and returns the bits that offsets within them take.
func (p *Plan) cut(finest int) (offsetBits int) {
	p.weights = p.weights[:0]
	for octave := range p.used {
		cells := (*[cellsEach]uint16)(p.counts[octave*cellsEach:])
		if *cells == [cellsEach]uint16{} {
			p.splits[octave] = -1
			continue
		}
		// A binary heap of counts: the bins of split s start at 1<<s.
		var sums [2 * cellsEach]uint32
		for i, c := range cells {
			sums[cellsEach+i] = uint32(c)
		}
		for i := cellsEach - 1; i > 0; i-- {
			sums[i] = sums[2*i] + sums[2*i+1]
		}
		count := int(sums[1])
		best, bestGain := 0, Weighted(count)-binCost
		for split := 1; split <= min(finest, octaveBits(octave)) && count*split*Unit > binCost<<split; split++ {
			gain := count*split*Unit - binCost<<split
			for _, c := range sums[1<<split : 2<<split] {
				gain += Weighted(int(c))
			}
			if gain > bestGain {
				best, bestGain = split, gain
			}
		}
		p.splits[octave] = int8(best)
		p.weights = append(p.weights, sums[1<<best:2<<best]...)
		offsetBits += count * (octaveBits(octave) - best)
	}
	return offsetBits
}

// AppendTable appends the description of the code after its length, and readies Append.
func (p *Plan) AppendTable(dst []byte) []byte {
	var perLength [kernel.MaxCodeBits + 1]uint16
	for _, length := range p.lengths {
		perLength[length]++
	}
	var next [kernel.MaxCodeBits + 1]uint16
	for length := 2; length < len(next); length++ {
		next[length] = (next[length-1] + perLength[length-1]) << 1
	}
	lengths := p.lengths
	for octave, split := range p.splits[:p.used] {
		if split < 0 {
			continue
		}
		for bin, length := range lengths[:1<<split] {
			w := word{reverse(next[length], length), length, uint8(octaveBits(octave) - int(split))}
			next[length]++
			cells := p.words[octave*cellsEach+bin<<(maxSplit-split):][:cellsEach>>split]
			for i := range cells {
				cells[i] = w
			}
		}
		lengths = lengths[1<<split:]
	}
	return binio.AppendBytes(dst, p.table)
}

// Append appends v, the next stretch of the fitted values, padded to a whole byte.
func (p *Plan) Append(dst []byte, v []uint64, centre uint64) []byte {
	cells := p.cells[:len(v)]
	p.cells = p.cells[len(v):]
	if octaveBits(p.used-1)+kernel.MaxCodeBits > kernel.NarrowBits {
		out := binio.NewBitWriter(dst)
		for i, x := range v {
			w := &p.words[cells[i]]
			out.Write(uint64(w.code), uint(w.length))
			out.Write(x-centre, uint(w.extra))
		}
		return out.Finish()
	}
	// Storing a whole word after every value needs no unpredictable branch.
	room := len(v)*kernel.NarrowBits/8 + 8
	p.stream = slices.Grow(p.stream[:0], room)
	stream := p.stream[:room]
	var pending, pos uint64
	for i, x := range v {
		w := &p.words[cells[i]%uint16(len(p.words))]
		// Bins are aligned to their width, so the offset is the low bits.
		field := (x-centre)&masks[w.extra%64]<<(w.length%64) | uint64(w.code)
		pending |= field << (pos % 8)
		binary.LittleEndian.PutUint64(stream[pos/8:pos/8+8], pending)
		next := pos + uint64(w.length+w.extra)
		pending, pos = pending>>((next&^7-pos&^7)%64), next
	}
	return append(dst, stream[:(pos+7)/8]...)
}

var masks = func() (table [64]uint64) {
	for i := range table {
		table[i] = 1<<i - 1
	}
	return table
}()

// reverse turns a canonical code word into the order of the bit stream.
func reverse(code uint16, length uint8) uint16 { return bits.Reverse16(code) >> (16 - length) }
