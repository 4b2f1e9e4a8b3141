package ingest_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/lp"
)

func Example() {
	db, err := tsink.Open("data", tsink.InMemory())
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	loader := ingest.NewLoader(context.Background(), db)
	loader.OnRefused = func(line int, _ error) { fmt.Println("refused line", line) }
	input := strings.NewReader("cpu,host=a user=0.5,idle=0.4 1700000000000000000\nnonsense\n")
	if err := lp.Read(input, lp.Options{Scale: ingest.Scale{Precision: db.Precision()}}, loader); err != nil {
		log.Fatal(err)
	}
	if err := loader.Flush(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(loader.Summary().Stored, "points stored")
	// Output:
	// refused line 2
	// 2 points stored
}

func ExampleWithLabels() {
	var batch ingest.Batch
	sink := ingest.WithLabels(&batch, tsink.Labels{{Name: "db", Value: "prod"}})
	if err := lp.Read(strings.NewReader("cpu,db=other,host=a value=1i 5"), lp.Options{}, sink); err != nil {
		log.Fatal(err)
	}
	row := batch.Rows[0]
	fmt.Println(tsink.Identity{Metric: row.Metric, Labels: row.Labels}, row.Timestamp, row.Value)
	// Output: cpu{db="prod",host="a"} 5 1
}
