package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// These panic because they also run inside hooks and property tests.

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func errOf[T any](_ T, err error) error { return err }

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

func put(fsys FS, name, data string) { check(WriteFile(fsys, name, []byte(data))) }

// tree lists all below dir, as in "a/ a/f=data".
func tree(fsys FS, dir string) string {
	var items []string
	var visit func(rel string)
	visit = func(rel string) {
		for _, name := range must(fsys.List(filepath.Join(dir, rel))) {
			if full := filepath.Join(dir, rel, name); must(fsys.Stat(full)).Dir {
				items = append(items, rel+name+"/")
				visit(rel + name + "/")
			} else {
				items = append(items, rel+name+"="+string(must(ReadFile(fsys, full))))
			}
		}
	}
	visit("")
	return strings.Join(items, " ")
}

func wantTree(t *testing.T, fsys FS, want string) {
	t.Helper()
	if got := tree(fsys, "."); got != want {
		t.Errorf("got tree %q, want %q", got, want)
	}
}

// onBoth runs a test in an empty current directory of each file system.
func onBoth(t *testing.T, test func(*testing.T, FS)) {
	t.Run("Mem", func(t *testing.T) { test(t, NewMem()) })
	t.Run("OS", func(t *testing.T) {
		t.Chdir(t.TempDir())
		test(t, OS())
	})
}

func needPOSIX(t *testing.T, fsys FS) {
	if fsys == OS() && runtime.GOOS == "windows" {
		t.Skip("Windows does not allow this")
	}
}

func TestWritesLandWhereAsked(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		put(fsys, "f", "to be emptied")
		f := must(fsys.Create("f"))
		must(f.Write([]byte("abc")))
		must(f.WriteAt([]byte("xyz"), 5))
		must(f.Write([]byte("d")))
		check(f.Truncate(6))
		check(f.Preallocate(8))
		check(f.Preallocate(2))
		check(f.Close())
		wantTree(t, fsys, "f=abcd\x00x\x00\x00")

		f = must(fsys.OpenWrite("f"))
		must(f.Write([]byte("A")))
		check(f.Close())
		wantTree(t, fsys, "f=Abcd\x00x\x00\x00")
		for _, err := range []error{errOf(f.Write([]byte("x"))), f.Sync(), f.Truncate(0), f.Preallocate(99), f.Close()} {
			wantErr(t, err, fs.ErrClosed)
		}
	})
}

func TestReadersKeepTheReaderAtContract(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		for _, open := range []func(string) (Reader, error){fsys.Open, fsys.Map} {
			for _, data := range []string{"", "hello"} {
				put(fsys, "f", data)
				r, buf := must(open("f")), make([]byte, 3)
				for off := range 8 {
					want := data[min(off, len(data)):min(off+3, len(data))]
					n, err := r.ReadAt(buf, int64(off))
					if string(buf[:n]) != want || errors.Is(err, io.EOF) != (n < 3) {
						t.Errorf("%q at %d: got %q, %v", data, off, buf[:n], err)
					}
				}
				if _, err := r.ReadAt(buf, -1); err == nil || r.Size() != int64(len(data)) {
					t.Errorf("negative offset gave %v; size is %d", err, r.Size())
				}
				check(r.Close())
				wantErr(t, errOf(r.ReadAt(buf, 0)), fs.ErrClosed)
			}
			if _, err := open("."); err == nil {
				t.Error("opened a directory")
			}
		}
	})
}

func TestReaderSeesGrowthAndSurvivesRemoval(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		f, r := must(fsys.Create("f")), must(fsys.Open("f"))
		defer r.Close()
		must(f.Write([]byte("late")))
		check(f.Close())
		check(fsys.Remove("f"))
		buf := make([]byte, r.Size())
		if must(r.ReadAt(buf, 0)); string(buf) != "late" {
			t.Errorf("got %q", buf)
		}
	})
}

func TestMappedFileTruncatedUnderAReaderGivesAnError(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		needPOSIX(t, fsys)
		put(fsys, "f", strings.Repeat("x", 1<<20))
		r := must(fsys.Map("f"))
		defer r.Close()
		f := must(fsys.OpenWrite("f"))
		defer f.Close()
		check(f.Truncate(100))
		wantErr(t, errOf(r.ReadAt(make([]byte, 4096), 1<<19)), errMappedRead)
		wantErr(t, errOf(r.ReadAt(make([]byte, 100), 0)), nil)
	})
}

func TestMissingAndExistingNamesAreRecognisable(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		check(MkdirAll(fsys, "d/e"))
		put(fsys, "f", "x")
		for _, err := range []error{
			errOf(fsys.Create("no/f")), errOf(fsys.OpenWrite("no")), errOf(fsys.Open("no")), errOf(fsys.Map("no")),
			errOf(fsys.List("no")), errOf(fsys.Stat("no")), errOf(fsys.Lock("no/f", false)),
			fsys.Mkdir("no/d"), fsys.Remove("no"), fsys.SyncDir("no"),
			fsys.Rename("no", "g"), fsys.Rename("f", "no/g"), fsys.Link("no", "g"),
		} {
			wantErr(t, err, fs.ErrNotExist)
		}
		for _, err := range []error{fsys.Mkdir("d"), fsys.Remove("d"), fsys.Link("f", "f"), LinkOrCopy(fsys, "f", "f")} {
			wantErr(t, err, fs.ErrExist)
		}
		if i := slices.Index([]error{
			fsys.Rename("d", "d/e/d"), fsys.Rename("f", "d"), errOf(fsys.Create("d")),
			errOf(fsys.List("f")), MkdirAll(fsys, "f"), MkdirAll(fsys, "f/g"),
		}, nil); i >= 0 {
			t.Errorf("misuse %d succeeded", i)
		}
		wantTree(t, fsys, "d/ d/e/ f=x")
	})
}

func TestLinksShareContentAndRenamesMoveSubtrees(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		check(MkdirAll(fsys, "a/b"))
		put(fsys, "a/b/f", "old")
		check(fsys.Link("a/b/f", "link"))
		check(fsys.Rename("a", "z"))
		put(fsys, "link", "new")
		wantTree(t, fsys, "link=new z/ z/b/ z/b/f=new")
		check(Replace(fsys, "link", []byte("apart")))
		wantTree(t, fsys, "link=apart z/ z/b/ z/b/f=new")
		if got := must(DiskUsage(fsys, ".")); got != 8 {
			t.Errorf("usage is %d", got)
		}
		check(RemoveAll(fsys, "z"))
		check(RemoveAll(fsys, "z"))
		wantTree(t, fsys, "link=apart")
	})
}

func TestLocksExcludeWithinOneProcess(t *testing.T) {
	onBoth(t, func(t *testing.T, fsys FS) {
		check(must(fsys.Lock("lock", true)).Close())
		wantTree(t, fsys, "")

		writer := must(fsys.Lock("lock", false))
		wantErr(t, errOf(fsys.Lock("lock", false)), ErrLocked)
		wantErr(t, errOf(fsys.Lock("lock", true)), ErrLocked)
		check(writer.Close())

		first, second := must(fsys.Lock("lock", true)), must(fsys.Lock("lock", true))
		check(first.Close())
		check(first.Close())
		wantErr(t, errOf(fsys.Lock("lock", false)), ErrLocked)
		check(second.Close())
		check(must(fsys.Lock("lock", false)).Close())
	})
}

func TestRemoveAllDoesNotFollowSymbolicLinks(t *testing.T) {
	needPOSIX(t, OS())
	t.Chdir(t.TempDir())
	check(MkdirAll(OS(), "keep"))
	check(MkdirAll(OS(), "drop"))
	put(OS(), "keep/f", "x")
	check(os.Symlink("../keep", "drop/link"))
	check(RemoveAll(OS(), "drop"))
	wantTree(t, OS(), "keep/ keep/f=x")
}
