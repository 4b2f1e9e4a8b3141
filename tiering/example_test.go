package tiering_test

import (
	"context"
	"fmt"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A segment moves to a bucket, and is found there through the catalog.
func Example() {
	ctx, fs := context.Background(), vfs.NewMem()
	w, err := segfmt.Create(fs, "/segment", segfmt.Meta{ID: 1}, segfmt.Encoding{})
	check(err)
	w.Series(registry.Entry{ID: 1, Type: uint8(codec.Int), Identity: registry.Identity{Metric: "up"}})
	w.Append([]int64{10, 20}, codec.Column{Kind: codec.Int, Bits: []uint64{1, 0}})
	_, err = w.Finish()
	check(err)
	local, err := segfmt.Open(fs, "/segment", nil)
	check(err)
	series, err := local.IDs()
	check(err)

	remote, err := tiering.NewRemote(tiering.Options{Bucket: tiering.NewDir(fs, "/bucket")})
	check(err)
	defer remote.Close()
	due := tiering.Policy{Now: 1000, WarmAfter: 100}.Plan(&local.Manifest, tiering.Hot)
	writer := tiering.NewWriter(remote, tiering.WriterOptions{FS: fs, Dir: "/", ID: 1})
	_, _, err = writer.Publish(ctx, tiering.State{Segments: []tiering.Segment{{Segment: local, Series: series, To: due.To}}})
	check(err)

	catalog, err := remote.Catalog(ctx, nil)
	check(err)
	e := catalog.Segments[0]
	name, open := remote.Opener(&e.Manifest, e.Tier)
	fmt.Println(e.Tier, e.Points, segfmt.New(e.Manifest, name, open, nil).Verify(ctx))
	// Output: warm 2 <nil>
}
