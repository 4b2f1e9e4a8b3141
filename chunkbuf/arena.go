package chunkbuf

import (
	"encoding/binary"
	"sync"
)

// Points live in blocks, cut from slabs that hold no pointers, so the garbage
// collector never looks at them:
//
//	block: address of the block before (4) | capacity (4) | points
//	point: time (8) | bits (8) | kind<<29 + sequence - base (4)
const (
	blockHeader = 8
	pointBytes  = 20
	kindShift   = 29

	// Blocks double, so that a series with few points wastes little.
	minBlockPoints = 4
	maxBlockPoints = 64

	minSlab = 2 << 10
	maxSlab = 256 << 10
)

var le = binary.LittleEndian

// address is a slab's number in its high half and an offset, in units of four
// bytes, in its low half.
type address uint32

type slabs [][]byte

func (s slabs) at(a address) []byte { return s[a>>16][uint32(uint16(a))*4:] }

// arena hands out the blocks of one shard.
type arena struct {
	slabs slabs
	used  int // of the last slab
}

var fullSlabs = sync.Pool{New: func() any { return new([maxSlab]byte) }}

func (a *arena) alloc(size int) address {
	n := len(a.slabs)
	if n == 0 || a.used+size > len(a.slabs[n-1]) {
		if grown := minSlab << min(n, 16); grown < maxSlab {
			a.slabs = append(a.slabs, make([]byte, grown))
		} else {
			a.slabs = append(a.slabs, fullSlabs.Get().(*[maxSlab]byte)[:])
		}
		n, a.used = n+1, 0
	}
	addr := address((n-1)<<16 | a.used/4)
	a.used += size
	return addr
}

func (a *arena) release() {
	for _, s := range a.slabs {
		if len(s) == maxSlab {
			fullSlabs.Put((*[maxSlab]byte)(s))
		}
	}
	*a = arena{}
}
