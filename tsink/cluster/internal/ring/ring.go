// Package ring places shards on nodes by consistent hashing. The result depends on the
// names alone, so every node computes the same one; it must never change between releases.
package ring

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

const tokensPerNode = 128

type token struct {
	at   uint64
	node string
}

// Owners returns, for each shard, the first replicas distinct nodes that follow its
// point on the ring.
func Owners(nodes []string, shards, replicas int) [][]string {
	var tokens []token
	for _, node := range nodes {
		for i := range tokensPerNode {
			tokens = append(tokens, token{xxhash.Sum64String(node + "\xff" + strconv.Itoa(i)), node})
		}
	}
	slices.SortFunc(tokens, func(a, b token) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.node, b.node)) })
	owners := make([][]string, shards)
	for shard := range owners {
		point := xxhash.Sum64String("shard\xff" + strconv.Itoa(shard))
		start, _ := slices.BinarySearchFunc(tokens, point, func(t token, at uint64) int { return cmp.Compare(t.at, at) })
		for i := 0; i < len(tokens) && len(owners[shard]) < replicas; i++ {
			if node := tokens[(start+i)%len(tokens)].node; !slices.Contains(owners[shard], node) {
				owners[shard] = append(owners[shard], node)
			}
		}
	}
	return owners
}
