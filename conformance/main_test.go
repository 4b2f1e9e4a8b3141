package conformance

import (
	"context"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of each test")
	rounds    = flag.Int("rounds", 1, "how many times the usual number of seeds to run")
	update    = flag.Bool("update", false, "write the golden files anew")
)

var ctx = context.Background()

func TestMain(m *testing.M) {
	// The sweeps open and drop thousands of small stores, which would keep the collector busy.
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(512 << 20)
	os.Exit(m.Run())
}

// forSeeds runs test for n seeds a round, side by side. A failure prints the command
// that replays it.
func forSeeds(t *testing.T, n int, test func(t *testing.T, seed uint64)) {
	for i := range uint64(n * *rounds) {
		seed := *firstSeed + i
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("to replay: go test ./conformance -seed %d -run '^%s$'", seed, strings.ReplaceAll(t.Name(), "/", "$/^"))
				}
			})
			test(t, seed)
		})
	}
}

// exhaustive marks a sweep that runs each store on one goroutine. The race detector
// would find nothing in it and make it ten times slower, so `make test` runs these
// a second time, without.
func exhaustive(t *testing.T) {
	if raceDetector || testing.Short() {
		t.Skip("exhaustive: runs without -race and -short")
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
