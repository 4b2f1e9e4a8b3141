//go:build unix

package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const seriesEach = 64 // enough to meet every shard

// load is writers that each own some series, and know exactly what those must hold: every
// request is repeated under one idempotency key, on any node, until it is acknowledged.
type load struct {
	f       *fleet
	targets atomic.Pointer[[]*node]
	gate    sync.RWMutex // held by the checker, so that nothing is under way
	writers []*writer

	acknowledged, repeated atomic.Int64
}

type writer struct {
	*load
	name, level string
	turn        int
	want        map[int64]int64 // the version of each timestamp that must be there
	steps       atomic.Int64
}

func startLoad(f *fleet) *load {
	l := &load{f: f}
	l.aim(f.nodes)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i, level := range []string{"quorum", "quorum", "all", "one"} {
		w := &writer{load: l, name: fmt.Sprint(level, i), level: level, turn: i, want: map[int64]int64{}}
		l.writers = append(l.writers, w)
		running.Go(func() {
			for ctx.Err() == nil {
				l.gate.RLock()
				w.step(ctx, w.steps.Load())
				l.gate.RUnlock()
				w.steps.Add(1)
				time.Sleep(40 * time.Millisecond) // leaves the nodes some of the machine
			}
		})
	}
	f.t.Cleanup(func() {
		cancel()
		running.Wait()
		f.t.Logf("%d requests acknowledged, after %d failed attempts", l.acknowledged.Load(), l.repeated.Load())
	})
	return l
}

func (l *load) aim(nodes []*node) { l.targets.Store(&nodes) }

func batch(metric string, at, version int64) string {
	var b strings.Builder
	for s := range int64(seriesEach) {
		fmt.Fprintf(&b, "%s,s=%d value=%di %d\n", metric, s, version*100+s, at)
	}
	return b.String()
}

func (w *writer) send(ctx context.Context, target, key, body string) (answer []byte) {
	for ctx.Err() == nil {
		targets := *w.targets.Load()
		w.turn++
		attempt, cancel := context.WithTimeout(ctx, 4*time.Second) // so some land after they were given up
		answer, err := targets[w.turn%len(targets)].do(attempt, target, key, body)
		if cancel(); err == nil {
			w.acknowledged.Add(1)
			return answer
		}
		w.repeated.Add(1)
		time.Sleep(100 * time.Millisecond)
	}
	return nil
}

func (w *writer) write(ctx context.Context, at, version int64) {
	w.send(ctx, "/write?precision=s&consistency="+w.level, fmt.Sprint(w.name, at, version), batch(w.name, at, version))
}

func (w *writer) step(ctx context.Context, at int64) {
	w.write(ctx, at, at)
	w.want[at] = at
	if w.level == "one" || at < 8 { // hinted writes are in no order with others
		return
	}
	switch at % 8 {
	case 0:
		w.send(ctx, fmt.Sprintf("/api/v1/admin/delete_series?consistency=%s&match[]=%s&start=%d&end=%d", w.level, w.name, at-7, at-6), fmt.Sprint("d", at), "")
		delete(w.want, at-7)
		delete(w.want, at-6)
	case 2: // a client that repeats itself long after must not undo that
		w.write(ctx, at-9, at-9)
	case 4:
		w.write(ctx, at-1, at)
		w.want[at-1] = at
	case 6: // the next node must see it at once
		answer := w.send(ctx, fmt.Sprintf("/api/v1/export?match[]=%s&start=%d&end=%d", w.name, at, at), "", "")
		if got := strings.Count(string(answer), "\n"); got != seriesEach && ctx.Err() == nil {
			w.f.t.Errorf("%s: a read after the write of %d has %d of its %d series", w.name, at, got, seriesEach)
		}
	}
}

// progress waits until each writer of these levels has been acknowledged some more.
func (l *load) progress(levels ...string) {
	l.f.t.Helper()
	goals := map[*writer]int64{}
	for _, w := range l.writers {
		if slices.Contains(levels, w.level) {
			goals[w] = w.steps.Load() + 9
		}
	}
	eventually(l.f.t, "the writers get on", func() error {
		for w, goal := range goals {
			if w.steps.Load() < goal {
				return fmt.Errorf("%s is held up", w.name)
			}
		}
		return nil
	})
}

// check compares each node's own replicas with what was acknowledged.
func (l *load) check() {
	t := l.f.t
	t.Helper()
	l.aim(l.f.nodes)
	l.progress("quorum", "all", "one")
	l.gate.Lock()
	defer l.gate.Unlock()
	l.f.settle()
	for _, n := range l.f.nodes {
		eventually(t, "the outboxes are empty", n.hasNoHints)
	}
	if report := l.f.nodes[0].command("repair"); strings.Contains(report, "repaired") {
		t.Errorf("the replicas had not converged:\n%s", report)
	}
	for _, n := range l.f.nodes {
		if strings.Contains(n.log(), "its points differ") {
			t.Errorf("a replica of %s diverged, and was repaired in the background", n.name)
		}
		for _, w := range l.writers {
			answer, err := n.do(t.Context(), "/api/v1/export?match[]="+url.QueryEscape(w.name), "", "")
			must(t, err)
			if err := w.compare(answer); err != nil {
				t.Fatalf("%s on %s: %v", w.name, n.name, err)
			}
		}
	}
}

func (w *writer) compare(export []byte) error {
	series, times := 0, slices.Sorted(maps.Keys(w.want))
	for lines := json.NewDecoder(bytes.NewReader(export)); lines.More(); series++ {
		var got struct {
			Metric     struct{ S string }
			Values     []json.Number
			Timestamps []int64
		}
		if err := lines.Decode(&got); err != nil {
			return err
		}
		s, _ := strconv.ParseInt(got.Metric.S, 10, 64)
		for i := range got.Timestamps {
			got.Timestamps[i] /= 1000 // JSON Lines count milliseconds
			at := got.Timestamps[i]
			if version, ok := w.want[at]; !ok {
				return fmt.Errorf("the deleted point %d of series %d is back", at, s)
			} else if got.Values[i].String() != fmt.Sprint(version*100+s) {
				return fmt.Errorf("point %d of series %d is %s, and not of version %d", at, s, got.Values[i], version)
			}
		}
		if !slices.Equal(got.Timestamps, times) {
			return fmt.Errorf("series %d has %d of %d acknowledged points", s, len(got.Timestamps), len(times))
		}
	}
	if series != seriesEach {
		return fmt.Errorf("%d of %d series are there", series, seriesEach)
	}
	return nil
}
