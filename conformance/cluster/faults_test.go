//go:build unix

package cluster

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// endure runs faults one after another on one cluster, and checks all data after each.
func endure(t *testing.T, faults func(f *fleet, l *load, then func(name string, fault func()))) {
	t.Parallel()
	f := newFleet(t)
	l := startLoad(f)
	l.progress("quorum", "all", "one")
	faults(f, l, func(name string, fault func()) {
		start := time.Now()
		fault()
		l.check()
		t.Logf("%s, at %s: checked after %.1f s", name, start.Format(time.TimeOnly), time.Since(start).Seconds())
	})
}

// lose takes a node away, and times the first write to all shards that is acknowledged afterwards.
func (l *load) lose(n *node, how func()) {
	t, others := l.f.t, l.f.without(n)
	t.Helper()
	how()
	start := time.Now()
	eventually(t, "writes resume", func() error {
		_, err := others[0].do(t.Context(), "/write?precision=s", "", batch("probe", 1, 1))
		return err
	})
	took, limit := time.Since(start), 10*time.Second
	if !*long {
		limit *= 4 // the short form shares the machine with all other tests
	}
	if t.Logf("writes resumed %.1f s after the loss of %s", took.Seconds(), n.name); took > limit {
		t.Errorf("that is over %s", limit)
	}
	l.aim(others)
	l.progress("quorum", "one")
}

func TestKillsAndBadDisksLoseNothing(t *testing.T) {
	endure(t, func(f *fleet, l *load, then func(string, func())) {
		victims := f.nodes[:1]
		if *long {
			victims = f.nodes
		}
		for _, n := range victims {
			then("SIGKILL of "+n.name, func() {
				l.lose(n, n.kill)
				n.start()
			})
		}
		then("SIGKILL of all, and damaged stream files on one", func() {
			for _, n := range f.nodes {
				n.signal(syscall.SIGKILL)
			}
			for _, n := range f.nodes {
				n.kill()
			}
			damageStreams(t, f.nodes[1])
			for _, n := range f.nodes {
				n.start()
			}
		})
		then("a wiped disk", func() {
			// Hinted writes are on one disk only, so that disk takes none before it goes.
			n := f.nodes[2]
			l.aim(f.without(n))
			l.progress("one")
			eventually(t, "its outbox is empty", n.hasNoHints)
			n.kill()
			must(t, os.RemoveAll(n.dir))
			n.start()
		})
		if *long {
			then("damaged stream files on all", func() {
				for _, n := range f.nodes {
					n.kill()
					damageStreams(t, n)
				}
				for _, n := range f.nodes {
					n.start()
				}
			})
		}
	})
}

// damageStreams flips a bit in the middle of every other file of messages, and cuts the rest short.
func damageStreams(t *testing.T, n *node) {
	damaged := 0
	must(t, filepath.WalkDir(filepath.Join(n.dir, "nats"), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.Contains(path, "/streams/") || filepath.Ext(path) != ".blk" {
			return err
		}
		data, err := os.ReadFile(path)
		if err != nil || len(data) == 0 {
			return err
		}
		if damaged++; damaged%2 == 0 {
			data = data[:len(data)/2]
		} else {
			data[len(data)/2] ^= 4
		}
		return os.WriteFile(path, data, 0o600)
	}))
	if damaged == 0 {
		t.Fatal("found no stream file")
	}
}

func TestPartitionsPausesAndChangesOfMembersLoseNothing(t *testing.T) {
	endure(t, func(f *fleet, l *load, then func(string, func())) {
		comparePromQL := besideASingleNode(f)
		comparePromQL()
		then("a partition", func() {
			n := f.nodes[0]
			l.lose(n, func() { f.isolate(n, true) })
			refusesInAMinority(t, n)
			f.isolate(n, false)
		})
		then("a pause", func() {
			n := f.nodes[1]
			if *long {
				l.lose(n, func() { n.signal(syscall.SIGSTOP) })
			} else {
				n.signal(syscall.SIGSTOP)
				time.Sleep(3 * time.Second) // the fault itself: about as long as an election waits
			}
			n.signal(syscall.SIGCONT)
		})
		fourth := newNode(t, f.root, "n4")
		then("growing to four", func() {
			f.launch(fourth)
			f.nodes = append(f.without(nil), fourth)
			eventually(t, "n4 is up", fourth.well)
			f.nodes[0].command("join", "n4")
			comparePromQL() // now that no node has every shard
		})
		then("shrinking to three", func() {
			n := f.nodes[0] // a founder, so that JetStream's replicas move too
			l.aim(f.without(n))
			fourth.command("leave", n.name)
			n.kill()
			f.nodes = f.without(n)
		})
		if *long {
			then("SIGKILL among the new three", func() {
				n := f.nodes[0]
				l.lose(n, n.kill)
				n.start()
			})
		}
	})
}

func refusesInAMinority(t *testing.T, n *node) {
	ask := func(target, body string) error {
		ctx, cancel := context.WithTimeout(t.Context(), longWait)
		defer cancel()
		_, err := n.do(ctx, target, "", body)
		return err
	}
	eventually(t, "the minority knows it", func() error {
		if ask("/ready", "") == nil {
			return fmt.Errorf("%s is ready", n.name)
		}
		return nil
	})
	for _, target := range []string{"/write?precision=s", "/api/v1/query?query=probe&time=1"} {
		if err := ask(target, batch("minority", 1, 1)); err == nil || !strings.Contains(err.Error(), "503") || !strings.Contains(err.Error(), "no quorum") {
			t.Errorf("%s in a minority: %v", target, err)
		}
	}
	must(t, ask("/api/v1/query?query=probe&time=1&consistency=eventual", ""))
	must(t, ask("/write?precision=s&consistency=one", batch("hinted", 1, 1)))
}
