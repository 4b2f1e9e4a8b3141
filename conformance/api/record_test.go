package api

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

var update = flag.Bool("update", false, "add what is new to the records")

func recordPath(name string) string {
	return filepath.Join(project.Root(), "conformance", "api", "record", name+".txt")
}

func missingFrom(all, lines []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(all, line) })
}

// compare returns what is wrong with the record in a file, given the present lines. With
// add it writes new lines down, but never while an old one is missing.
func compare(path string, now []string, add bool) error {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	now = slices.Compact(slices.Sorted(slices.Values(now)))
	gone, added := missingFrom(now, recorded), missingFrom(recorded, now)
	list := func(sign string, lines []string) (s string) {
		for _, line := range lines {
			s += "\n" + sign + line
		}
		return s
	}
	switch {
	case len(gone) > 0:
		return errors.New(path + ": incompatible change" + list("- ", gone) + list("+ ", added))
	case len(added) == 0:
		return nil
	case add:
		return os.WriteFile(path, []byte(strings.Join(now, "\n")+"\n"), 0o666)
	}
	return errors.New(path + ": not recorded; run make api, which passes -update" + list("+ ", added))
}

func check(t *testing.T, name string, now []string) {
	t.Helper()
	if len(now) == 0 {
		t.Errorf("found nothing to record in %s", name)
	} else if err := compare(recordPath(name), now, *update); err != nil {
		t.Error(err)
	}
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// verdict records before, and checks that compare says want of after, or nothing if want is empty.
func verdict(t *testing.T, before, after []string, want string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "record.txt")
	if err := compare(path, before, true); err != nil {
		t.Fatal(err)
	}
	if err := compare(path, after, false); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
	err := errors.Join(compare(path, after, true), compare(path, after, false))
	if (err != nil) != (want == "incompatible") {
		t.Errorf("after an update: %v", err)
	}
}
