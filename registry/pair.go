package registry

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"
)

// pair is a label shared between series; the metric is a pair without a name.
// Its name and value follow it in the same allocation, which holds no pointer:
// reading a label takes one cache miss, and the collector has nothing to scan.
// Only newPair makes one.
type pair struct {
	shared   atomic.Bool // the interner has handed it out twice
	valueLen uint32
	nameLen  uint16
	tag      uint8 // some bits of the hash
	mark     uint8 // the last eviction that found it in use
}

const pairHeader = int(unsafe.Sizeof(pair{}))

// newPair copies l, whose value must not be empty.
func newPair(l Label) *pair {
	size := pairHeader + len(l.Name) + len(l.Value)
	p := (*pair)(unsafe.Pointer(unsafe.SliceData(make([]uint32, (size+3)/4))))
	p.nameLen, p.valueLen = uint16(len(l.Name)), uint32(len(l.Value))
	text := unsafe.Slice((*byte)(unsafe.Pointer(p)), size)[pairHeader:]
	copy(text[copy(text, l.Name):], l.Value)
	return p
}

func (p *pair) at(offset int) *byte { return (*byte)(unsafe.Add(unsafe.Pointer(p), pairHeader+offset)) }

func (p *pair) name() string  { return unsafe.String(p.at(0), p.nameLen) }
func (p *pair) value() string { return unsafe.String(p.at(int(p.nameLen)), p.valueLen) }

func (p *pair) is(l Label) bool {
	return int(p.nameLen) == len(l.Name) && p.value() == l.Value && p.name() == l.Name
}

func (p *pair) heapBytes() int64 {
	return (int64(pairHeader) + int64(p.nameLen) + int64(p.valueLen) + 7) &^ 7
}

// sameLeading counts the leading pairs that equal their label. It is most of
// the cost of Resolve. Labels are short, so comparing overlapping words in place
// takes half the time of the two calls that == would make.
func sameLeading(pairs []*pair, labels []Label) int {
	for i, p := range pairs {
		l := &labels[i]
		n, m := len(l.Name), len(l.Value)
		if n != int(p.nameLen) || m != int(p.valueLen) {
			return i
		}
		var diff uint64
		switch a, b := unsafe.Pointer(p.at(0)), unsafe.Pointer(unsafe.StringData(l.Name)); {
		case n >= 8:
			diff = diffLong(a, b, n)
		case n >= 4:
			diff = diffMedium(a, b, n)
		case n > 0:
			diff = diffShort(a, b, n)
		}
		switch a, b := unsafe.Pointer(p.at(n)), unsafe.Pointer(unsafe.StringData(l.Value)); {
		case m > 32:
			if p.value() != l.Value {
				return i
			}
		case m >= 8:
			diff |= diffLong(a, b, m)
		case m >= 4:
			diff |= diffMedium(a, b, m)
		default:
			diff |= diffShort(a, b, m)
		}
		if diff != 0 {
			return i
		}
	}
	return len(pairs)
}

// diffLong is zero if the n bytes at a and b are equal; n is at least 8.
func diffLong(a, b unsafe.Pointer, n int) (diff uint64) {
	for ; n > 8; n -= 8 {
		diff |= word(a, n-8) ^ word(b, n-8)
	}
	return diff | (word(a, 0) ^ word(b, 0))
}

// diffMedium is diffLong for 4 to 8 bytes.
func diffMedium(a, b unsafe.Pointer, n int) uint64 {
	return uint64((half(a, 0) ^ half(b, 0)) | (half(a, n-4) ^ half(b, n-4)))
}

// diffShort is diffLong for 1 to 3 bytes.
func diffShort(a, b unsafe.Pointer, n int) uint64 {
	return uint64((octet(a, 0) ^ octet(b, 0)) | (octet(a, n>>1) ^ octet(b, n>>1)) | (octet(a, n-1) ^ octet(b, n-1)))
}

func word(p unsafe.Pointer, at int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, at))[:])
}
func half(p unsafe.Pointer, at int) uint32 {
	return binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, at))[:])
}
func octet(p unsafe.Pointer, at int) byte { return *(*byte)(unsafe.Add(p, at)) }
