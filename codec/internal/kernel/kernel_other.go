//go:build !amd64 || purego

package kernel

const accelerated = false

// Every call of these is dead code, but has to compile.
var (
	toFloatsAVX2       func(v []uint64, power float64, single bool)
	toDigitsAVX2       func(digits, errs, v []uint64, power float64, single bool) uint64
	scanFloatsAVX2     func(v []uint64, lo, hi float64) (least, greatest, sum float64, nans int)
	decodeBinsPairBMI2 func(a, b []uint64, s *Stream, c *Code) (endA, endB uint)
	rampAVX2           func(out []uint64, first, step uint64)
	prefixSumAVX2      func(v []uint64, sum uint64)
	mulAddAVX2         func(v []uint64, factor, base uint64)
	breaksAVX2         func(v []uint64, step uint64) int
	expandAVX2         func(out, ends, values []uint64, at uint64)
	unpackAVX2         func(out []uint64, src *byte, width uint, base uint64, zigzag bool)
	decodeBinsBMI2     func(out []uint64, s *Stream, c *Code) uint
)
