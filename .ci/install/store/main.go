// A user's first program with the engine.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/tsink/tsink-go/tsink"
)

func main() {
	ctx := context.Background()
	db, err := tsink.Open("data")
	check(err)
	check(db.Insert(ctx, []tsink.Row{{Metric: "temperature", Timestamp: 60, Value: tsink.Float(21.5)}}))
	check(db.Close())

	db, err = tsink.Open("data")
	check(err)
	points, err := db.Get(ctx, "temperature", nil, tsink.Range{})
	check(err)
	check(db.Close())
	if len(points) != 1 || points[0] != (tsink.Point{Timestamp: 60, Value: tsink.Float(21.5)}) {
		log.Fatalf("read %v", points)
	}
	fmt.Println("stored and read", points)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
