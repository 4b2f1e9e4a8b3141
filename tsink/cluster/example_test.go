package cluster_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster"
)

func Example() {
	dir, err := os.MkdirTemp("", "node")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	// With Listen and Peers, three such calls on three machines make one store.
	ctx := context.Background()
	node, err := cluster.Open(ctx, dir, cluster.Config{Node: "n1", Shards: 2})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()

	once := cluster.WithRequest(ctx, cluster.Request{Consistency: cluster.All, Key: "batch-1"})
	if err := node.Insert(once, []tsink.Row{{Metric: "temp", Timestamp: 1, Value: tsink.Float(21.5)}}); err != nil {
		log.Fatal(err)
	}
	for series, err := range node.Select(ctx, tsink.Query{Metric: "temp"}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(series.Metric, series.Floats)
	}
	// Output: temp [21.5]
}
