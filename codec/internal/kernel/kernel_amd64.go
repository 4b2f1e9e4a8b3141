//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

var accelerated = cpu.X86.HasAVX2 && cpu.X86.HasBMI2

// The slices below are never empty, and those of the AVX2 loops hold whole
// vectors (breaksAVX2 takes one element more, expandAVX2 any number).

//go:noescape
func toFloatsAVX2(v []uint64, power float64, single bool)

//go:noescape
func toDigitsAVX2(digits, errs, v []uint64, power float64, single bool) uint64

//go:noescape
func rampAVX2(out []uint64, first, step uint64)

//go:noescape
func prefixSumAVX2(v []uint64, sum uint64)

//go:noescape
func mulAddAVX2(v []uint64, factor, base uint64)

//go:noescape
func breaksAVX2(v []uint64, step uint64) int

//go:noescape
func expandAVX2(out, ends, values []uint64, at uint64)

//go:noescape
func unpackAVX2(out []uint64, src *byte, width uint, base uint64, zigzag bool)

//go:noescape
func decodeBinsBMI2(out []uint64, s *Stream, c *Code) uint

//go:noescape
func scanFloatsAVX2(v []uint64, lo, hi float64) (least, greatest, sum float64, nans int)

//go:noescape
func decodeBinsPairBMI2(a, b []uint64, s *Stream, c *Code) (endA, endB uint)
