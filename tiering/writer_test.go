package tiering_test

import (
	"context"
	"errors"
	"io"
	iofs "io/fs"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
)

// newWriter returns a function that commits a catalog with the given tombstones.
func newWriter(t *testing.T, id uint64, o tiering.Options) func(tombstones string) error {
	r, err := tiering.NewRemote(o)
	if err != nil {
		t.Fatal(err)
	}
	w := tiering.NewWriter(r, tiering.WriterOptions{FS: vfs.NewMem(), Dir: "/", ID: id})
	return func(tombstones string) error {
		_, _, err := w.Publish(t.Context(), tiering.State{Tombstones: []byte(tombstones)})
		return err
	}
}

func memoryBucket() tiering.Bucket { return tiering.NewDir(vfs.NewMem(), "/bucket") }

func TestColdBucketServesOneCatalog(t *testing.T) {
	cold := memoryBucket()
	if err := newWriter(t, 1, tiering.Options{Bucket: memoryBucket(), ColdBucket: cold})(""); err != nil {
		t.Fatal(err)
	}
	for _, o := range []tiering.Options{{Bucket: memoryBucket(), ColdBucket: cold}, {Bucket: cold}} {
		if err := newWriter(t, 2, o)(""); !errors.Is(err, tiering.ErrSecondWriter) {
			t.Errorf("got %v", err)
		}
	}
}

type unconditional struct{ tiering.Bucket }

func (b unconditional) Swap(ctx context.Context, key string, data []byte, _ string) (string, error) {
	_, version, _ := b.Load(ctx, key, "")
	return b.Bucket.Swap(ctx, key, data, version)
}

func TestBucketWithoutConditionalWritesIsRefused(t *testing.T) {
	err := newWriter(t, 1, tiering.Options{Bucket: unconditional{memoryBucket()}})("")
	if err == nil || !strings.Contains(err.Error(), "conditional writes") {
		t.Errorf("got %v", err)
	}
}

// delaying fails a swap, and carries it out just before a later one.
type delaying struct {
	tiering.Bucket
	delay   bool
	pending func()
}

func (b *delaying) Swap(ctx context.Context, key string, data []byte, old string) (string, error) {
	if b.delay {
		b.pending = func() { _, _ = b.Bucket.Swap(context.WithoutCancel(ctx), key, data, old) }
		return "", errors.Join(io.ErrClosedPipe, iofs.ErrInvalid)
	}
	if b.pending != nil {
		b.pending()
	}
	return b.Bucket.Swap(ctx, key, data, old)
}

func TestCommitThatArrivesLateIsStillTheWritersOwn(t *testing.T) {
	b := &delaying{Bucket: memoryBucket()}
	commit := newWriter(t, 1, tiering.Options{Bucket: b})
	for _, step := range []struct {
		tombstones string
		delay      bool
		want       error
	}{{"a", false, nil}, {"b", true, tiering.ErrUnavailable}, {"c", false, tiering.ErrUnavailable}, {"c", false, nil}} {
		b.delay = step.delay
		if err := commit(step.tombstones); !errors.Is(err, step.want) {
			t.Fatalf("%+v: got %v", step, err)
		}
	}
}
