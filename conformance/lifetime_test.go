package conformance

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/lifetime"
)

// Under any mix of retention, disk limit, rollups, tiers, tenants, mistakes, damage and crashes,
// nothing is lost without a reason, and every answer is exact, marked or an error.
func TestNothingIsLostOrWrongUnderAllOptionsTogether(t *testing.T) {
	exhaustive(t)
	t.Parallel()
	const lives, steps = 60, 100
	var (
		mu    sync.Mutex
		lived int
		seen  = map[string]int{}
	)
	t.Cleanup(func() {
		for _, event := range slices.Sorted(maps.Keys(seen)) {
			t.Logf("%s: %d", event, seen[event])
		}
		t.Logf("%d lives of %d steps", lived, steps)
		for _, event := range lifetime.Events {
			if seen[event] == 0 && lived >= lives { // not in the replay of a failure
				t.Errorf("no life saw %s", event)
			}
		}
	})
	forSeeds(t, lives, func(t *testing.T, seed uint64) {
		events, err := lifetime.Run(seed, steps)
		check(t, err)
		mu.Lock()
		defer mu.Unlock()
		lived++
		for event, n := range events {
			seen[event] += n
		}
	})
}
