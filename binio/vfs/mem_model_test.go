package vfs

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func resized(b []byte, size int) []byte {
	return append(bytes.Clone(b[:min(size, len(b))]), make([]byte, max(0, size-len(b)))...)
}

func TestFileBytesMatchAPlainModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := NewMem()
		check(Replace(m, "f", nil))
		f := must(m.OpenWrite("f"))
		var visible, durable []byte
		var clean bool
		earlier := map[*Mem][]byte{}
		place := rapid.Custom(func(t *rapid.T) int {
			return rapid.IntRange(0, 3).Draw(t, "page")*pageSize + rapid.IntRange(0, pageSize).Draw(t, "byte")
		})
		want := func(m *Mem, data []byte) {
			if !bytes.Equal(must(ReadFile(m, "f")), data) {
				t.Fatal("content differs from the model")
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				off, data := place.Draw(t, "offset"), bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, place.Draw(t, "n")+1)
				must(f.WriteAt(data, int64(off)))
				visible, clean = resized(visible, max(len(visible), off+len(data))), false
				copy(visible[off:], data)
			},
			"truncate": func(t *rapid.T) {
				visible, clean = resized(visible, place.Draw(t, "size")), false
				check(f.Truncate(int64(len(visible))))
			},
			"sync": func(*rapid.T) {
				check(f.Sync())
				durable, clean = visible, true
			},
			"kill": func(*rapid.T) {
				earlier[m] = visible
				m = m.Crash(KeepAll, 0)
				f = must(m.OpenWrite("f"))
			},
			"cut": func(t *rapid.T) {
				earlier[m.Crash(LoseUnsynced, 0)] = durable
				if torn := m.Crash(Torn, rapid.Uint64().Draw(t, "seed")); clean {
					earlier[torn] = durable
				}
			},
			"": func(*rapid.T) { want(m, visible) },
		})
		for m, data := range earlier {
			want(m, data)
		}
	})
}

type treeStep struct{ op, from, to string }

var treeSteps = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) treeStep {
	name := rapid.SampledFrom(strings.Fields("a b c a/a a/b b/a b/b a/a/a b/a/a"))
	op := rapid.SampledFrom(strings.Fields("mkdir rename write remove link sync"))
	return treeStep{op.Draw(t, "op"), name.Draw(t, "from"), name.Draw(t, "to")}
}), 20, 50)

func (s treeStep) run(fsys FS, dir string) error {
	from, to := filepath.Join(dir, s.from), filepath.Join(dir, s.to)
	switch s.op {
	case "mkdir":
		return fsys.Mkdir(from)
	case "rename":
		return fsys.Rename(from, to)
	case "remove":
		return fsys.Remove(from)
	case "link":
		return fsys.Link(from, to)
	case "sync":
		if _, err := fsys.Stat(from); err != nil || fsys == OS() { // a real sync is slow and shows nothing
			return err
		}
		return fsys.SyncDir(filepath.Dir(from))
	}
	f, err := fsys.Create(from)
	if err != nil {
		return err
	}
	must(fmt.Fprint(f, s.to))
	return f.Close()
}

func TestMemAgreesWithTheOperatingSystem(t *testing.T) {
	needPOSIX(t, OS())
	base := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		m, dir := NewMem(), must(os.MkdirTemp(base, ""))
		for _, step := range treeSteps.Draw(t, "steps") {
			if got, want := step.run(m, "."), step.run(OS(), dir); (got == nil) != (want == nil) {
				t.Fatalf("%v: got %v, want %v", step, got, want)
			}
		}
		if got, want := tree(m, "."), tree(OS(), dir); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// reachable lists the inodes below dir, failing if a directory has two names.
func reachable(t *rapid.T, dir *inode, ids []uint64) []uint64 {
	for _, n := range dir.entries {
		if n.isDir() && slices.Contains(ids, n.id) {
			t.Fatal("a directory has two names")
		}
		ids = reachable(t, n, append(ids, n.id))
	}
	slices.Sort(ids)
	return ids
}

func TestUnsyncedRenamesNeverLoseOrDoubleAnything(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := NewMem()
		check(MkdirAll(m, "a/a"))
		check(MkdirAll(m, "b/a"))
		check(Replace(m, "a/a/a", nil))
		want := reachable(t, m.root, nil)
		for seed, step := range treeSteps.Draw(t, "steps") {
			_, err := m.Stat(step.to)
			if step.op != "sync" && step.op != "mkdir" {
				step.op = "rename"
			}
			if step.op == "rename" && err == nil || step.run(m, ".") != nil {
				continue
			}
			for _, mode := range []CrashMode{LoseUnsynced, Torn} {
				got := reachable(t, m.Crash(mode, uint64(seed)).root, nil)
				if len(got) < len(want) || !slices.Equal(got[:len(want)], want) || len(slices.Compact(got)) != len(got) {
					t.Fatalf("%v after %v leaves inodes %v, want %v first", mode, step, got, want)
				}
			}
		}
	})
}
