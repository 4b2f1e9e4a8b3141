package tsink_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tsink/tsink-go/tsink"
)

func Example() {
	ctx := context.Background()
	db, err := tsink.Open("data", tsink.InMemory())
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	room := tsink.Labels{{Name: "room", Value: "kitchen"}}
	err = db.Insert(ctx, []tsink.Row{
		{Metric: "temperature", Labels: room, Timestamp: 2000, Value: tsink.Float(21.7)},
		{Metric: "temperature", Labels: room, Timestamp: 1000, Value: tsink.Float(21.5)},
	})
	if err != nil {
		fmt.Println(err)
	}
	for series, err := range db.Select(ctx, tsink.Query{Metric: "temperature"}) {
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Println(series.Identity, series.Timestamps, series.Floats)
	}
	// Output: temperature{room="kitchen"} [1000 2000] [21.5 21.7]
}

func ExampleHandle_AppendColumn() {
	ctx := context.Background()
	db, _ := tsink.Open("data", tsink.InMemory(), tsink.WithPrecision(tsink.Second))
	defer db.Close()

	requests, _ := db.Handle("requests_total", nil)
	result, _ := requests.AppendColumn(ctx, tsink.Column{Timestamps: []int64{10, 20, 30}, Uints: []uint64{5, 9, 14}})
	points, _ := db.Get(ctx, "requests_total", nil, tsink.Since(20))
	fmt.Println(result.Stored, points)
	// Output: 3 [{20 9} {30 14}]
}
