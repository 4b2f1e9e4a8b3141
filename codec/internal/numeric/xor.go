package numeric

import (
	"math/bits"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec/internal/frame"
)

// xorBlock is how many values lie between the restarts of XOR.
const xorBlock = 256

// xorEstimate returns a size in bytes that XOR will hardly get under.
func xorEstimate(v []uint64) int {
	stride := len(v)/64 | 1
	total := 0
	for i := 1; i < len(v); i += stride {
		total++
		if x := v[i] ^ v[i-1]; x != 0 {
			total += 1 + bits.Len64(x) - bits.TrailingZeros64(x)
		}
	}
	return 9 + total*stride/8
}

// appendXOR appends v in the manner of Gorilla: of each value's XOR with the
// last, only a window of bits that holds all the ones.
func appendXOR(dst []byte, v []uint64) []byte {
	const windowBits = 12
	dst = append(dst, XOR)
	for block := range slices.Chunk(v, xorBlock) {
		open, start := frame.Open(dst)
		out := binio.NewBitWriter(open)
		out.Write(block[0], 64)
		low, width := 0, 64
		for i := 1; i < len(block); i++ {
			x := block[i] ^ block[i-1]
			if x == 0 {
				out.Write(0, 1)
				continue
			}
			zeros, top := bits.TrailingZeros64(x), bits.Len64(x)
			if zeros >= low && top <= low+width && width <= top-zeros+windowBits {
				out.Write(0b01, 2)
			} else {
				low, width = zeros, top-zeros
				out.Write(uint64(0b11|low<<2|(width-1)<<8), 2+windowBits)
			}
			out.Write(x>>low, uint(width))
		}
		dst = frame.Close(out.Finish(), start)
	}
	return dst
}

func decodeXOR(out []uint64, in *frame.Reader, from int) error {
	for range from / xorBlock {
		in.Bytes()
	}
	for skip := from % xorBlock; len(out) > 0; skip = 0 {
		n := min(xorBlock, skip+len(out))
		block := binio.NewBitReader(in.Bytes())
		v := block.Read(64)
		low, width := uint(0), uint(64)
		for i := range n {
			if i > 0 && block.Read(1) != 0 {
				if block.Read(1) != 0 {
					window := uint(block.Read(12))
					low, width = window&63, window>>6+1
				}
				v ^= block.Read(width) << low
			}
			out[max(i-skip, 0)] = v
		}
		if block.Err() != nil {
			return in.Corrupt("XOR block ends early")
		}
		out = out[n-skip:]
	}
	return nil
}
