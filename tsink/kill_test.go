package tsink_test

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

const (
	childWriters = 3
	childSeries  = 20
)

// runChild writes numbered batches until it is killed, and prints each that was acknowledged.
func runChild(dir string) {
	mode, _ := strconv.Atoi(os.Getenv("TSINK_TEST_SYNC"))
	db, err := tsink.Open(dir, tsink.WithSync(tsink.SyncMode(mode)), tsink.WithFlushPoints(600), tsink.WithLogFileSize(2000))
	if err != nil {
		panic(err)
	}
	var wg sync.WaitGroup
	for w := range childWriters {
		wg.Go(func() {
			last, _, err := db.Latest(ctx, fmt.Sprint("w", w), tsink.Labels{{Name: "i", Value: "0"}})
			for n := last.Timestamp + 1; err == nil; n++ {
				var rows []tsink.Row
				for i := range childSeries {
					rows = append(rows, row(fmt.Sprintf(`w%d{i="%d"}`, w, i), n, tsink.Int(n*int64(i))))
				}
				if err = db.Insert(ctx, rows); err == nil {
					fmt.Println(w, n)
				}
			}
			panic(err)
		})
	}
	wg.Wait()
}

func TestMain(m *testing.M) {
	if dir := os.Getenv("TSINK_TEST_CHILD"); dir != "" {
		runChild(dir)
	}
	os.Exit(m.Run())
}

func TestAKilledProcessLosesNoAcknowledgedWrite(t *testing.T) {
	dir, rng := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	var acked [childWriters]int64
	for round := range 15 {
		child := exec.Command(os.Args[0])
		mode := []tsink.SyncMode{tsink.SyncAlways, tsink.SyncPeriodic, tsink.SyncOS}[round%3]
		child.Env, child.Stderr = append(os.Environ(), "TSINK_TEST_CHILD="+dir, fmt.Sprint("TSINK_TEST_SYNC=", int(mode))), os.Stderr
		out, err := child.StdoutPipe()
		if err != nil || child.Start() != nil {
			t.Fatal("the child did not start")
		}
		left := 1 + rng.IntN(200)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			var w, n int64
			if _, err := fmt.Sscan(lines.Text(), &w, &n); err != nil {
				t.Fatalf("the child said %q", lines.Text())
			}
			if acked[w], left = n, left-1; left == 0 {
				_ = child.Process.Kill()
			}
		}
		if _ = child.Wait(); left > 0 {
			t.Fatal("the child ended by itself")
		}
		checkSurvivors(t, dir, acked)
	}
}

// checkSurvivors opens read-only, so that each child has to recover for itself.
func checkSurvivors(t *testing.T, dir string, acked [childWriters]int64) {
	db, err := tsink.Open(dir, tsink.ReadOnly())
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Verify(ctx); err != nil {
		t.Fatal(err)
	}
	for w, least := range acked {
		batches := -1
		for i := range int64(childSeries) {
			points, err := db.Get(ctx, fmt.Sprint("w", w), tsink.Labels{{Name: "i", Value: fmt.Sprint(i)}}, tsink.Range{})
			if i == 0 {
				batches = len(points)
			}
			if err != nil || len(points) != batches || int64(batches) < least {
				t.Fatalf("writer %d, series %d: %d points of %d batches, %d acknowledged; %v", w, i, len(points), batches, least, err)
			}
			for j, p := range points {
				if n := int64(j + 1); p.Timestamp != n || p.Value != tsink.Int(n*i) {
					t.Fatalf("writer %d, series %d: point %d is %v", w, i, j, p)
				}
			}
		}
	}
}
