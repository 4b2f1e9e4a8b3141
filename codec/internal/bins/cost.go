package bins

import "math/bits"

// logs holds log2(i) in Units, found by repeated squaring.
var logs = func() (table [512]uint16) {
	const point, precision = 30, 12
	for i := 1; i < len(table); i++ {
		log := bits.Len(uint(i)) - 1
		x := uint64(i) << point >> log
		for range precision {
			x = x * x >> point
			carry := x >> (point + 1)
			log, x = log*2+int(carry), x>>carry
		}
		table[i] = uint16((log*Unit + 1<<(precision-1)) >> precision)
	}
	return table
}()

// Weighted returns count * log2(count) in Units.
func Weighted(count int) int {
	if count < len(logs) {
		return count * int(logs[count])
	}
	shift := bits.Len(uint(count)) - 9
	return count * (int(logs[count>>shift]) + shift*Unit)
}

// Estimate returns about what a value of sample minus centre would cost, in
// Units. It takes each octave for one bin, which a few dozen values can judge.
func Estimate(sample []uint64, centre uint64) int {
	var counts [octaves]uint16
	var seen [2]uint64
	for _, v := range sample {
		v -= centre
		octave := uint(bits.Len64(v^-(v>>63))*2+int(v>>63)) % octaves
		counts[octave]++
		seen[octave/64] |= 1 << (octave % 64)
	}
	cost := Weighted(len(sample))
	for half, set := range seen {
		for ; set != 0; set &= set - 1 {
			octave := half*64 + bits.TrailingZeros64(set)
			count := int(counts[octave])
			cost += count*octaveBits(octave)*Unit - Weighted(count) + Unit
		}
	}
	return cost / len(sample)
}
