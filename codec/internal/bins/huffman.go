package bins

import (
	"slices"

	"github.com/tsink/tsink-go/codec/internal/kernel"
)

// tree is the scratch space for building a Huffman tree.
type tree struct {
	leaves [maxBins]uint32 // weight<<8 | bin
	weight [2 * maxBins]uint32
	parent [2 * maxBins]uint16
}

// codeLengths gives each bin that has weight a word of at most MaxCodeBits. It
// reports false if fewer than two have.
func (t *tree) codeLengths(lengths []uint8, weights []uint32) bool {
	clear(lengths)
	leaves := t.leaves[:0]
	var total uint32
	for bin, w := range weights {
		if w > 0 {
			leaves = append(leaves, w<<8|uint32(bin))
			total += w
		}
	}
	if len(leaves) < 2 {
		return false
	}
	slices.Sort(leaves)
	// Raising the lightest weights flattens the tree, and costs next to nothing.
	floor := max(total>>kernel.MaxCodeBits, 1)
	for t.build(leaves, floor) > kernel.MaxCodeBits {
		floor *= 2
	}
	for i, leaf := range leaves {
		lengths[leaf&0xff] = uint8(t.weight[i])
	}
	return true
}

// build leaves the depth of each leaf in weight, and returns the greatest.
func (t *tree) build(leaves []uint32, floor uint32) uint32 {
	n := len(leaves)
	for i, leaf := range leaves {
		t.weight[i] = max(leaf>>8, floor)
	}
	// Inner nodes are made in order of weight, so two queues replace a heap.
	leaf, inner, root := 0, n, 2*n-2
	for node := n; node <= root; node++ {
		t.weight[node] = 0
		for range 2 {
			child := inner
			if leaf < n && (inner == node || t.weight[leaf] <= t.weight[inner]) {
				child = leaf
				leaf++
			} else {
				inner++
			}
			t.weight[node] += t.weight[child]
			t.parent[child] = uint16(node)
		}
	}
	t.weight[root] = 0
	for node := root - 1; node >= 0; node-- {
		t.weight[node] = t.weight[t.parent[node]] + 1
	}
	return t.weight[0]
}
