package ring

import (
	"fmt"
	"slices"
	"testing"
)

func TestANewNodeTakesItsShareAndNothingElseMoves(t *testing.T) {
	const shards, replicas = 1024, 3
	var nodes []string
	for i := range 20 {
		nodes = append(nodes, fmt.Sprint("n", i))
	}
	before, after := Owners(nodes[1:], shards, replicas), Owners(nodes, shards, replicas)
	load := map[string]int{}
	for shard, owners := range after {
		if len(slices.Compact(slices.Sorted(slices.Values(owners)))) != replicas {
			t.Fatalf("shard %d has %v", shard, owners)
		}
		for _, node := range owners {
			if load[node]++; node != nodes[0] && !slices.Contains(before[shard], node) {
				t.Errorf("shard %d moved from %v to %v", shard, before[shard], owners)
			}
		}
	}
	for _, node := range nodes {
		if fair := shards * replicas / len(nodes); load[node] < fair*7/10 || load[node] > fair*13/10 {
			t.Errorf("%s has %d replicas, and a fair share is %d", node, load[node], fair)
		}
	}
}

func TestPlacementNeverChanges(t *testing.T) {
	if got := fmt.Sprint(Owners([]string{"d", "a", "c", "b"}, 4, 2)); got != "[[d a] [b c] [b a] [b a]]" {
		t.Errorf("got %s", got)
	}
}
