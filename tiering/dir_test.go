package tiering_test

import (
	"errors"
	iofs "io/fs"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tiering/buckettest"
)

func TestDirBucket(t *testing.T) {
	buckettest.Run(t, func(t *testing.T) tiering.Bucket { return tiering.NewDir(nil, t.TempDir()+"/new") })
}

func TestDirBucketKeepsKeysInsideItsFolder(t *testing.T) {
	b := tiering.NewDir(vfs.NewMem(), "/bucket")
	for _, key := range []string{"", ".", "../x", "/x", "a//b", "a/../../x"} {
		if err := b.Put(t.Context(), key, strings.NewReader("x"), 1); !errors.Is(err, iofs.ErrInvalid) {
			t.Errorf("key %q: %v", key, err)
		}
	}
}

func TestDirBucketSwapIsAtomicAndDurable(t *testing.T) {
	fs := vfs.NewMem()
	b := tiering.NewDir(fs, "/bucket")
	old, err := b.Swap(t.Context(), "k", []byte("old"), "")
	if err != nil {
		t.Fatal(err)
	}
	check := func(allowed string) {
		for seed := range uint64(8) {
			data, _, err := tiering.NewDir(fs.Crash(vfs.Torn, seed), "/bucket").Load(t.Context(), "k", "")
			if err != nil || len(data) != 3 || !strings.Contains(allowed, string(data)) {
				t.Errorf("a power cut left %q, %v; want %s", data, err, allowed)
			}
		}
	}
	fs.SetHook(func(vfs.Op) error {
		check("old or new")
		return nil
	})
	if _, err := b.Swap(t.Context(), "k", []byte("new"), old); err != nil {
		t.Fatal(err)
	}
	check("new")
}
