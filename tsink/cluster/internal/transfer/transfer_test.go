package transfer

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

func TestACopyResumesAndTakesOnlyWhatDiffers(t *testing.T) {
	fs := vfs.NewMem()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	content := map[string]string{"d/large": strings.Repeat("0123456789", 100_000), "shared": "the same", "similar": "new", "empty": ""}
	must(errors.Join(vfs.MkdirAll(fs, "from/d"), vfs.MkdirAll(fs, "seed"), vfs.MkdirAll(fs, "to/stale")))
	for name, text := range content {
		must(vfs.WriteFile(fs, "from/"+name, []byte(text)))
	}
	must(errors.Join(vfs.WriteFile(fs, "seed/shared", []byte("the same")), vfs.WriteFile(fs, "seed/similar", []byte("old"))))
	files, err := List(fs, "from")
	must(err)

	received, cut := 0, errors.New("cut")
	r := Receiver{FS: fs, Dir: "to", Seed: "seed",
		Open: func(q Request) io.ReadCloser {
			var answer bytes.Buffer
			must(Send(fs, "from", q, &answer))
			return io.NopCloser(&answer)
		},
		Progress: func(_ int64, n int) error {
			if received += n; n > 100 {
				return cut
			}
			return nil
		},
	}
	attempts := 1
	for err := r.Fetch(files); err != nil; err = r.Fetch(files) {
		if attempts++; !errors.Is(err, cut) || attempts > 10 {
			t.Fatal(err)
		}
	}
	if want := len(content["d/large"]) + len("new"); received != want || attempts < 3 {
		t.Errorf("received %d bytes in %d attempts, want %d", received, attempts, want)
	}
	after := fs.Crash(vfs.LoseUnsynced, 0)
	content["../seed/similar"] = "old"
	for name, text := range content {
		from := vfs.FS(after)
		if strings.HasPrefix(name, "..") {
			from = fs
		}
		if got, err := vfs.ReadFile(from, "to/"+name); err != nil || string(got) != text {
			t.Errorf("%s: %.20q, %v", name, got, err)
		}
	}
	if _, err := after.Stat("to/stale"); err == nil {
		t.Error("a stale folder stayed")
	}
	if r.Fetch([]File{{Name: "../x"}}) == nil || Send(fs, "from", Request{Name: "../seed/shared"}, io.Discard) == nil {
		t.Error("a name outside the folder was taken")
	}
}
