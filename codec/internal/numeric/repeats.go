package numeric

import "github.com/tsink/tsink-go/codec/internal/frame"

// tryZstd replaces the leaf at dst[start:] by compressed varints if v repeats
// whole passages, which a code for single values cannot exploit.
func (e *Encoder) tryZstd(dst []byte, start int, v []uint64, f *forecast) []byte {
	l := leaf{id: Varints, predictor: predictor{order: min(f.best, delta)}, blockLog: maxBlockLog}
	l.centre = f.centre[l.order]
	// A passage of over 20 bits seldom recurs by chance.
	passage := min(20*len(v)/(8*(len(dst)-start))+2, 32)
	if e.repeats(v, passage) < len(v)/3 {
		return dst
	}
	middle := len(dst)
	e.bytes = appendLeaf(e.bytes[:0], &l, v, e.allResiduals(v, l.predictor, l.blockLog))
	dst = frame.Compress(append(dst, Zstd), e.bytes, e.effort.zstdEffort)
	// It decodes slowly and has no anchors, so it has to win clearly.
	if len(dst)-middle > (middle-start)*7/8 {
		return dst[:middle]
	}
	return frame.Shorter(dst, start, middle)
}

// repeats counts the places where the differences of v go on as they did in an
// earlier passage of that length.
func (e *Encoder) repeats(v []uint64, passage int) (count int) {
	const slotBits = 11
	seen := e.slots(1 << slotBits)
	shift := uint(63/passage+1) & 63 // older differences fall off the top
	var rolling uint64
	for i := 1; i < len(v); i++ {
		rolling = rolling<<shift + (v[i]-v[i-1])*golden
		hash := (rolling ^ rolling>>32) * golden
		slot, mark := &seen[hash>>(64-slotBits)], uint16(hash>>32)
		if *slot == mark {
			count++
		}
		*slot = mark
	}
	return count
}
