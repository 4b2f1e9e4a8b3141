// Package eventload holds the workload and the timing code that the event store and
// SQLite share. Events are a function of their number, so every answer can be checked.
package eventload

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// Event is something a customer of a shop did.
type Event struct {
	Millis          int64
	Context         string
	Action, Country string
	Amount          float64 // in whole cents
	Items, Latency  int64
	Member          bool
}

const (
	fullSize = 5_000_000
	users    = 20_000
	// Batch is how many events are committed at once. Large batches suit SQLite.
	Batch = 50_000
	// Day is in milliseconds.
	Day = int64(24 * time.Hour / time.Millisecond)
	// Start is the first of the thirty days that the events span.
	Start = 19_800 * Day
)

// Actions are the values of Event.Action, the commonest first.
var Actions = []string{"view", "search", "cart", "purchase", "review", "refund"}

var (
	actionShares = []int{50, 70, 85, 95, 99, 100}
	countries    = []string{"US", "DE", "GB", "FR", "JP", "BR", "IN", "CA", "ES", "IT", "NL", "AU", "MX", "SE", "PL", "KR", "CH", "AT", "NO", "NZ"}
	contexts     = func() (names []string) {
		for i := range users {
			names = append(names, fmt.Sprintf("user-%07d", i*7919%9999991))
		}
		return names
	}()
)

// generate returns event i of a run of n. Events arrive up to five seconds late.
func generate(i, n int) Event {
	var source rand.PCG
	source.Seed(uint64(i), uint64(i)*0x9e3779b97f4a7c15)
	unit := func() float64 { return float64(source.Uint64()>>11) / (1 << 53) }
	tail := func(mean float64) float64 { return -mean * math.Log(1-unit()) }
	e := Event{
		Millis:  Start + int64(i)*30*Day/int64(n) + int64(unit()*5000),
		Context: contexts[int(unit()*users)],
		Country: countries[int(unit()*unit()*float64(len(countries)))],
		Amount:  math.Round(tail(4000)) / 100,
		Items:   1 + int64(tail(2)),
		Latency: 20 + int64(tail(150)),
		Member:  unit() < 0.3,
	}
	share, a := int(unit()*100), 0
	for share >= actionShares[a] {
		a++
	}
	e.Action = Actions[a]
	return e
}

// Query is one question in both languages, and as a function. Each row of its answer
// ends in a count and a sum of amounts.
type Query struct {
	Name, Events, SQL string
	passes            func(Event) bool
}

func between(e Event, from, to int64) bool {
	return e.Millis >= Start+from*Day && e.Millis < Start+to*Day
}

func days(from, to int64) (events, sql string) {
	from, to = Start+from*Day, Start+to*Day
	return fmt.Sprintf("SINCE %d UNTIL %d", from/1000, to/1000), fmt.Sprintf("time >= %d AND time < %d", from, to)
}

func aggregates() []Query {
	week, weekSQL := days(10, 17)
	day, daySQL := days(20, 21)
	return []Query{
		{"all", `QUERY shop WHERE action = "purchase" AND amount > 50 COUNT, SUM(amount) BY country`,
			`SELECT country, count(*), sum(amount) FROM shop WHERE action = 'purchase' AND amount > 50 GROUP BY country`,
			func(e Event) bool { return e.Action == "purchase" && e.Amount > 50 }},
		{"week", `QUERY shop ` + week + ` WHERE latency >= 200 COUNT, SUM(amount) PER hour`,
			`SELECT time / 3600000, count(*), sum(amount) FROM shop WHERE ` + weekSQL + ` AND latency >= 200 GROUP BY 1`,
			func(e Event) bool { return between(e, 10, 17) && e.Latency >= 200 }},
		{"day", `QUERY shop ` + day + ` WHERE country IN ("DE", "FR") COUNT, SUM(amount) BY action`,
			`SELECT action, count(*), sum(amount) FROM shop WHERE ` + daySQL + ` AND country IN ('DE', 'FR') GROUP BY action`,
			func(e Event) bool { return between(e, 20, 21) && (e.Country == "DE" || e.Country == "FR") }},
	}
}

// Selective passes about one event in a thousand.
const Selective = `QUERY shop WHERE action = "refund" AND amount > 90 RETURN [country, amount]`

// Totals sums an answer up.
type Totals struct {
	Events int64
	Amount float64
}

// Add counts events of an amount.
func (t *Totals) Add(events int64, amount float64) {
	t.Events, t.Amount = t.Events+events, t.Amount+amount
}

// Check fails unless t is want, but for the rounding of the sum.
func (t Totals) Check(what string, want Totals) error {
	if t.Events != want.Events || math.Abs(t.Amount-want.Amount) > 1e-9*want.Amount {
		return fmt.Errorf("%s: got %+v, want %+v", what, t, want)
	}
	return nil
}
