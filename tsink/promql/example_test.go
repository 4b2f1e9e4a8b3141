package promql_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql"
)

func Example() {
	ctx := context.Background()
	db, err := tsink.Open("data", tsink.InMemory(), tsink.WithPrecision(tsink.Second))
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	requests, _ := db.Handle("requests_total", tsink.Labels{{Name: "job", Value: "api"}})
	_, _ = requests.AppendColumn(ctx, tsink.Column{Timestamps: []int64{20, 40, 60}, Ints: []int64{100, 140, 180}})

	engine := promql.New(db, promql.Options{})
	result, err := engine.Instant(ctx, "sum by (job) (rate(requests_total[1m]))", time.Unix(60, 0))
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(result.Value)
	// Output: {job="api"} => 2 @[60000]
}
