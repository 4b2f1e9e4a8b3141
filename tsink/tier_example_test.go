package tsink_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

func ExampleWithTiering() {
	ctx := context.Background()
	tiers := tsink.WithTiering(tsink.Tiering{Bucket: tiering.NewDir(vfs.NewMem(), "/archive"), WarmAfter: 7 * 24 * time.Hour})
	db, err := tsink.Open("data", tsink.InMemory(), tiers)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	if err := db.Insert(ctx, []tsink.Row{{Metric: "old", Timestamp: 1, Value: tsink.Int(42)}}); err != nil {
		log.Fatal(err)
	}
	if err := db.SyncTiers(ctx); err != nil {
		log.Fatal(err)
	}

	replica, err := tsink.OpenReplica(ctx, tiers)
	if err != nil {
		log.Fatal(err)
	}
	defer replica.Close()
	points, err := replica.Get(ctx, "old", nil, tsink.Range{})
	fmt.Println(db.Stats().Tier.Warm.Points, points, err)
	// Output: 1 [{1 42}] <nil>
}
