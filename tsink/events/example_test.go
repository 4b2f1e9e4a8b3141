package events_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tsink/tsink-go/tsink/events"
)

func Example() {
	ctx := context.Background()
	s, err := events.Open("events", events.InMemory())
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	if _, err := s.Exec(ctx, `DEFINE signup (plan enum(free, pro), seats int optional)`); err != nil {
		log.Fatal(err)
	}
	noon := time.Date(2024, 5, 17, 12, 0, 0, 0, time.UTC)
	err = s.Append(ctx,
		events.Event{Type: "signup", Context: "user-42", Time: noon, Payload: map[string]any{"plan": "pro", "seats": 5}},
		events.Event{Type: "signup", Context: "user-43", Time: noon, Payload: map[string]any{"plan": "pro", "seats": 2}},
		events.Event{Type: "signup", Context: "user-44", Time: noon, Payload: map[string]any{"plan": "gold"}})
	fmt.Println(err)

	result, err := s.Query(ctx, events.Query{
		Type:       "signup",
		Where:      events.Compare("plan", events.Equal, "pro"),
		Aggregates: []events.Aggregate{{Func: events.Count}, {Func: events.Sum, Field: "seats"}},
		Per:        events.Bucket{Every: 24 * time.Hour},
	})
	if err != nil {
		log.Fatal(err)
	}
	for row, err := range result.Rows {
		fmt.Println(row, err)
	}
	// Output:
	// 2 events stored and 1 refused; the first, at index 2: field "plan" of signup: "gold" is not one of "free", "pro"
	// [2024-05-17T00:00:00Z 2 7] <nil>
}
