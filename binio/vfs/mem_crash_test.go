package vfs

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

// outcomes returns the trees that power cuts leave.
func outcomes(m *Mem) []string {
	seen := map[string]bool{tree(m.Crash(LoseUnsynced, 0), "."): true}
	for seed := range uint64(300) {
		seen[tree(m.Crash(Torn, seed), ".")] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func TestPowerCutLeavesExactlyTheAllowedTrees(t *testing.T) {
	const before = "a/ a/f=1 b/"
	for name, c := range map[string]struct {
		run  func(m *Mem)
		want []string
	}{
		"a synced file needs its directory synced": {
			func(m *Mem) { put(m, "b/g", "2"); check(m.SyncDir("a")) },
			[]string{before, before + " b/g=2"},
		},
		"a synced directory needs its parent synced": {
			func(m *Mem) { check(m.Mkdir("c")); put(m, "c/g", "2"); check(m.SyncDir("c")) },
			[]string{before, before + " c/ c/g=2"},
		},
		"a synced name does not cover the bytes": {
			func(m *Mem) { must(must(m.Create("b/g")).Write([]byte("2"))); check(m.SyncDir("b")) },
			[]string{before + " b/g=", before + " b/g=\x00", before + " b/g=2"},
		},
		"overwriting in place can leave nothing": {
			func(m *Mem) { must(must(m.Create("a/f")).Write([]byte("2"))) },
			[]string{before, "a/ a/f= b/", "a/ a/f=2 b/"},
		},
		"operations in one directory reorder": {
			func(m *Mem) { put(m, "a/g", "2"); check(m.Remove("a/f")) },
			[]string{before, "a/ a/f=1 a/g=2 b/", "a/ a/g=2 b/", "a/ b/"},
		},
		"a file renamed twice has one name": {
			func(m *Mem) { check(m.Rename("a/f", "b/f")); check(m.Rename("b/f", "f")) },
			[]string{before, "a/ b/ b/f=1", "a/ b/ f=1"},
		},
		"a file renamed aside is never lost": {
			func(m *Mem) { check(m.Rename("a/f", "a/old")); put(m, "a/f", "2") },
			[]string{before, "a/ a/old=1 b/", "a/ a/f=2 a/old=1 b/"},
		},
		"syncing the source makes a rename durable, with its path": {
			func(m *Mem) { check(m.Mkdir("c")); check(m.Rename("a/f", "c/f")); check(m.SyncDir("a")) },
			[]string{"a/ b/ c/ c/f=1"},
		},
		"syncing the target makes a directory's rename durable": {
			func(m *Mem) { check(m.Rename("a", "b/a")); check(m.SyncDir("b")) },
			[]string{"b/ b/a/ b/a/f=1"},
		},
		"a directory is emptied before it is removed": {
			func(m *Mem) { check(m.Rename("a/f", "b/f")); check(m.Remove("a")) },
			[]string{before, "a/ b/ b/f=1", "b/ b/f=1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := NewMem()
			check(MkdirAll(m, "a"))
			check(MkdirAll(m, "b"))
			check(Replace(m, "a/f", []byte("1")))
			c.run(m)
			live, killed := tree(m, "."), m.Crash(KeepAll, 0)
			slices.Sort(c.want)
			for _, m := range []*Mem{m, killed} {
				if got := outcomes(m); !slices.Equal(got, c.want) {
					t.Errorf("got %q, want %q", got, c.want)
				}
				wantTree(t, m, live)
			}
		})
	}
}

func TestTornWriteKeepsAnySubsetOfSectors(t *testing.T) {
	m := NewMem()
	check(Replace(m, "f", []byte(strings.Repeat("o", 10*sectorSize))))
	// Three sectors, across a page boundary.
	must(must(m.OpenWrite("f")).WriteAt([]byte(strings.Repeat("n", 3*sectorSize)), 7*sectorSize))
	got := outcomes(m)
	for i := range got {
		got[i] = strings.NewReplacer(strings.Repeat("o", sectorSize), "O", strings.Repeat("n", sectorSize), "N").Replace(got[i])
		got[i] = strings.TrimPrefix(got[i], "f=OOOOOOO")
	}
	if want := strings.Fields("NNN NNO NON NOO ONN ONO OON OOO"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSeedDecidesTheCrashState(t *testing.T) {
	build := func() *Mem {
		m := NewMem()
		for _, name := range strings.Fields("a b c d e") {
			must(must(m.Create(name)).Write([]byte(strings.Repeat(name, 3*pageSize))))
		}
		return m
	}
	first, second, states := build(), build(), map[uint64]bool{}
	for seed := range uint64(100) {
		state := first.Crash(Torn, seed).Fingerprint()
		if state != second.Crash(Torn, seed).Fingerprint() {
			t.Fatalf("seed %d gave two states", seed)
		}
		states[state] = true
	}
	if len(states) < 50 {
		t.Errorf("100 seeds gave only %d states", len(states))
	}
}

func TestFingerprintDependsOnlyOnWhatReadsSee(t *testing.T) {
	sparse, dense := NewMem(), NewMem()
	f := must(sparse.Create("f"))
	check(f.Preallocate(3 * pageSize))
	must(f.Write([]byte("x")))
	put(dense, "f", "x"+strings.Repeat("\x00", 3*pageSize-1))
	if sparse.Fingerprint() != dense.Fingerprint() {
		t.Error("holes and zeros differ")
	}
	seen := map[uint64]bool{sparse.Fingerprint(): true}
	for i, change := range []func() error{
		func() error { return errOf(f.Write([]byte("y"))) },
		func() error { return f.Truncate(pageSize) },
		func() error { return sparse.Mkdir("d") },
		func() error { return sparse.Rename("f", "d/f") },
	} {
		check(change())
		if seen[sparse.Fingerprint()] = true; len(seen) != i+2 {
			t.Fatalf("change %d went unnoticed", i)
		}
	}
}

func TestReplaceIsAtomicAtEveryOperationAndDurableAtTheEnd(t *testing.T) {
	m := NewMem()
	check(Replace(m, "f", []byte("old")))
	m.SetHook(func(op Op) error {
		for _, got := range outcomes(m) {
			if !strings.HasPrefix(got, "f=old") && got != "f=new" {
				t.Errorf("before %v: %q", op, got)
			}
		}
		return nil
	})
	check(Replace(m, "f", []byte("new")))
	if got := outcomes(m); !slices.Equal(got, []string{"f=new"}) {
		t.Errorf("got %q", got)
	}
}
