package shapes

import (
	"slices"

	"pgregory.net/rapid"
)

// Word draws any word, and extremes often.
var Word = rapid.OneOf(rapid.SampledFrom(Extremes), rapid.Uint64())

// Length draws a length of a column, often one at which a codec changes its ways.
var Length = rapid.OneOf(rapid.IntRange(1, 50), rapid.IntRange(1, 2500),
	rapid.SampledFrom([]int{32, 33, 40, 41, 128, 129, 130, 256, 257, 512, 513, 514, 1025, 2048}))

// Draw draws a column that is not empty: a shape, perhaps stretched into runs,
// spliced with another, and spoilt by outliers.
func Draw(t *rapid.T) []uint64 {
	shape := rapid.SampledFrom(slices.Concat(Values, Times))
	n, seed := Length.Draw(t, "n"), rapid.Uint64().Draw(t, "seed")
	v := shape.Draw(t, "shape").Make(seed, n)
	index := rapid.IntRange(0, n-1)
	switch rapid.IntRange(0, 4).Draw(t, "twist") {
	case 1:
		stretch := rapid.IntRange(2, 20).Draw(t, "stretch")
		for i := n - 1; i >= 0; i-- {
			v[i] = v[i/stretch]
		}
	case 2:
		copy(v[index.Draw(t, "splice"):], shape.Draw(t, "second").Make(seed, n))
	}
	for range rapid.IntRange(0, 5).Draw(t, "outliers") {
		v[index.Draw(t, "at")] = Word.Draw(t, "outlier")
	}
	return v
}

// Range draws a range [from, to) of n values.
func Range(t *rapid.T, n int) (from, to int) {
	from = int(rapid.Uint32().Draw(t, "from") * 2654435761 >> 8 % uint32(n+1))
	return from, rapid.IntRange(from, n).Draw(t, "to")
}
