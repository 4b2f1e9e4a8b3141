package chunkbuf

import (
	"encoding/binary"
	"math/bits"

	"github.com/tsink/tsink-go/binio"
)

// Points are packed into blocks, each as its difference from the one before, in whole bytes.
// That takes a few nanoseconds, and makes a typical point 4 bytes instead of 20: so the place
// where a series writes next is mostly still in the processor's cache.
//
//	block: address of the block before (4) | bytes used of that block (2) | points
//	point: sizes (1) | change of step, zigzagged | change of tag | bits XOR those before
//	sizes: step (bits 0-1: 0, 1, 4 or 8 bytes) | tag (2-3: 0, 1, 2 or 4) |
//	       bits (4-7: that many low bytes, or 8 + as many high ones)
//	tag:   kind<<29 + sequence - base
//
// A block starts from a state of zeros, so it can be read without those before it.
const (
	blockHeader = 6
	kindShift   = 29

	// Fields are written and read as whole words, which must stay inside the block.
	maxPointBytes = 1 + 8 + 4 + 8

	// Blocks grow by half, so that a series with few points wastes little.
	minBlock = 128
	maxBlock = 768
)

var le = binary.LittleEndian

// The size codes of a field, by its number of significant bytes, and the sizes of the codes.
var (
	stepCodes = [16]uint8{0, 1, 2, 2, 2, 3, 3, 3, 3}
	tagCodes  = [16]uint8{0, 1, 2, 3, 3}
	stepSizes = [4]uint8{0, 1, 4, 8}
	tagSizes  = [4]uint8{0, 1, 2, 4}
)

// put adds a point at the end of the tail, which is to.
func (r *run) put(to *[maxPointBytes]byte, t int64, v uint64, tag uint32) {
	step := t - r.time
	change, tagChange, xor := binio.ZigZag(step-r.step), tag-r.tag, v^r.bits
	r.time, r.step, r.bits, r.tag = t, step, v, tag

	stepCode, tagCode := stepCodes[(bits.Len64(change)+7)>>3&15]&3, tagCodes[(bits.Len32(tagChange)+7)>>3&15]&3
	size, zeros := uint(bits.Len64(xor)+7)>>3, uint(bits.TrailingZeros64(xor|1<<63))>>3
	code := size
	if 8-zeros < size {
		size, code, xor = 8-zeros, 16-zeros, xor>>(8*zeros&63)
	}
	to[0] = stepCode | tagCode<<2 | byte(code)<<4
	le.PutUint64(to[1:], change)
	n := 1 + uint(stepSizes[stepCode])
	le.PutUint32(to[n:], tagChange)
	n += uint(tagSizes[tagCode])
	le.PutUint64(to[n:], xor)
	r.used += uint16(n + size)
	r.count++
}

// layout is what a point's first byte says.
type layout struct {
	stepMask, bitsMask         uint64
	tagMask                    uint32
	tagAt, bitsAt, size, shift uint8
}

var layouts = func() (all [256]layout) {
	for b := range all {
		step, tag, size, shift := stepSizes[b&3], tagSizes[b>>2&3], uint8(b>>4), uint8(0)
		if size > 8 {
			size, shift = size-8, 8*(16-size)
		}
		all[b] = layout{1<<(8*step) - 1, 1<<(8*size) - 1, 1<<(8*tag) - 1, 1 + step, 1 + step + tag, 1 + step + tag + size, shift}
	}
	return all
}()

// block is the points of one block. It has the capacity of the whole.
type block []byte

func (b block) firstTime() int64 { return binio.UnZigZag(le.Uint64(b[1:9]) & layouts[b[0]].stepMask) }

// points is a run unpacked.
type points struct {
	times []int64
	bits  []uint64
	tags  []uint32
}

// unpack writes the points of b from place n on, and returns the place after them.
func (p *points) unpack(n int, b block) int {
	times, values, tags := p.times, p.bits[:len(p.times)], p.tags[:len(p.times)]
	var t, step int64
	var v uint64
	var tag uint32
	for at := 0; at < len(b); n++ {
		from := (*[maxPointBytes]byte)(b[at : at+maxPointBytes])
		l := &layouts[from[0]]
		step += binio.UnZigZag(le.Uint64(from[1:]) & l.stepMask)
		t += step
		tag += le.Uint32(from[l.tagAt&15:]) & l.tagMask
		v ^= le.Uint64(from[min(l.bitsAt, 13):]) & l.bitsMask << (l.shift & 63)
		times[n], values[n], tags[n] = t, v, tag
		if at == 0 {
			step = 0
		}
		at += int(l.size)
	}
	return n
}
