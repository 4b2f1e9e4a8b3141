package events

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
)

var ctx = context.Background()

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t testing.TB, opts []Option, statements ...string) *Store {
	t.Helper()
	s, err := Open("store", append([]Option{WithFS(vfs.NewMem())}, opts...)...)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	for _, text := range statements {
		_, err := s.Exec(ctx, text)
		check(t, err)
	}
	return s
}

// answer returns the rows of a statement, or its error, as text.
func answer(s *Store, text string) string {
	r, err := s.Exec(ctx, text)
	var rows [][]Value
	if err == nil {
		rows, err = r.Collect()
	}
	if err != nil {
		return "error: " + err.Error()
	}
	return fmt.Sprint(rows) + r.Message
}

var signups = []string{
	`define signup (plan enum(free, pro), seats int optional, "paid $" float optional, trial bool optional, ends datetime optional, note string optional)`,
	`DEFINE login ()`,
	`STORE signup FOR user-42 AT 2024-05-17T09:30:00Z PAYLOAD {"plan": "pro", "seats": 9007199254740993, "ends": "2024-06-01"};`,
	`STORE login FOR user-42 AT 2024-05-17T09:30:00Z`,
	`STORE signup FOR 'o''brien' AT 1715938200.5 PAYLOAD {"plan": "free", "paid $": 3, "trial": true, "note": null}`,
}

func TestStatementsAnswer(t *testing.T) {
	s := newStore(t, nil, signups...)
	for _, c := range [][2]string{
		{`QUERY signup FOR user-42 RETURN [seats, ends]`, `[[2024-05-17T09:30:00Z user-42 9007199254740993 2024-06-01T00:00:00Z]]`},
		{`QUERY signup LIMIT 1 DESC RETURN ["paid $"]`, `[[2024-05-17T09:30:00.5Z o'brien 3]]`},
		{`QUERY signup WHERE plan = 'pro' OR trial == true AND "paid $" <> 3 COUNT(*)`, `[[1]]`},
		{`QUERY signup WHERE seats NOT IN (1, 2) AND ends IS NOT NULL AND ends > 2024-05-31 count`, `[[1]]`},
		{`QUERY signup SINCE 2025-01-01 COUNT, MAX(seats)`, `[[0 ]]`},
		{`QUERY signup UNTIL 2025-01-01 COUNT BY plan PER week`, `[[2024-05-13T00:00:00Z free 1] [2024-05-13T00:00:00Z pro 1]]`},
		{`QUERY signup AVG(trial) PER 6mo`, `[[2024-01-01T00:00:00Z 1]]`},
		{`REPLAY FOR user-42`, `[[2024-05-17T09:30:00Z user-42 signup {"ends":"2024-06-01T00:00:00Z","plan":"pro","seats":9007199254740993}] [2024-05-17T09:30:00Z user-42 login {}]]`},
		{`REPLAY login FOR user-42 LIMIT 1`, `[[2024-05-17T09:30:00Z user-42 login {}]]`},
		{`REMEMBER query login count per 90m AS logins KEEP 3 ROWS KEEP 5000w`, `[]remembered logins`},
		{`SHOW logins`, `[[2024-05-17T09:00:00Z 1]]`},
		{`FORGET logins`, `[]forgot logins`},
		{`LIST REMEMBERED`, `[]`},
		{`DEFINE signup (plan enum(team), extra int optional)`, `[]defined signup`},
		{`QUERY signup WHERE plan IN ("team", "pro") COUNT, COUNT(extra)`, `[[1 0]]`},
	} {
		if got := answer(s, c[0]); got != c[1] {
			t.Errorf("%s\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}

func TestOddOperandsCompareAsInSQL(t *testing.T) {
	s := newStore(t, nil, `DEFINE e (n int optional, count int optional, "not" string optional, größe datetime optional, x float optional)`,
		`STORE e FOR a AT 1715938200.123456789 PAYLOAD {"n": 9223372036854775807, "count": 1, "x": 9007199254740996, "größe": -1.000000001}`,
		`STORE e FOR a AT "2024-05-17 11:30:01 +02:00" PAYLOAD {"n": -9223372036854775808, "not": "\u009b\u001b"}`,
		`STORE e FOR a AT 2024-05-17t09:30:02z`)
	for round := range 2 {
		for where, want := range map[string]int{
			`n < 9223372036854775808`: 2, `n >= 9223372036854775807`: 1, `n > 1e19`: 0, `n != 1e300`: 2, `NOT n <= 1e19`: 0,
			`n > -1e19`: 2, `n <= -1e19`: 0, `n = -1e19`: 0, `n NOT IN (-1e19, 1e19, 0.5)`: 2, `n <= -9223372036854775808.0`: 1,
			`NOT (n > 0 AND count = 1)`: 1, `NOT (n > 0 OR count = 1)`: 0, `count != 1`: 0, `NOT count IS NULL`: 1, `"not" > ''`: 1,
			`x = 9007199254740995`: 0, `x > 9007199254740995`: 1, `x >= 9007199254740997`: 0, `x = 9007199254740996`: 1, `x < 9223372036854775807`: 1,
			`timestamp < 9999-12-31`: 3, `timestamp >= "0001-01-01"`: 3, `größe = 9999-12-31`: 0, `größe > 1000-01-01`: 1,
			`größe = 1969-12-31T23:59:58.999999999Z`: 1, `timestamp = 1715938200.123456789`: 1, `timestamp = 2024-05-17T11:30:01+0200`: 1,
			"n > 0-- the others are not wanted\n": 1, `n > 0 UNTIL 0001-01-01`: 0, `n > 0 SINCE 0001-01-01 UNTIL 9999-01-01`: 1,
		} {
			query, name := "QUERY e WHERE "+where+" COUNT", fmt.Sprint(round, where)
			name = fmt.Sprintf("%x", name) // it is printed and parsed again
			answer(s, "REMEMBER "+query+" AS "+name)
			if got, shown := answer(s, query), answer(s, "SHOW "+name); got != fmt.Sprintf("[[%d]]", want) || shown != got {
				t.Errorf("%s: got %s and showed %s, want %d", where, got, shown, want)
			}
		}
		check(t, s.Flush(ctx))
	}
	r, err := s.Exec(ctx, `QUERY e COUNT, COUNT, MAX("not") BY count`)
	check(t, err)
	if got := join(r.Columns, func(f Field) string { return f.Name }); got != "count, count_2, count_3, max(not)" {
		t.Errorf("the columns are %s", got)
	}
	rows, err := r.Collect()
	if text := jsonText(rows); err != nil || text != `[[null,2,2,"\u009b\u001b"],[1,1,1,null]]` {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	s := newStore(t, []Option{WithQueryMemoryLimit(200)}, append(signups, `REMEMBER QUERY login AS taken`,
		`STORE signup FOR a PAYLOAD {"plan": "pro", "seats": 9223372036854775807}`)...)
	for _, c := range [][2]string{
		{`STORE signup FOR a PAYLOAD {}`, `field "plan" of signup: it is required`},
		{`STORE signup FOR a PAYLOAD {"pln": "pro"}`, `signup has no field "pln"`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "seats": 1.5}`, `field "seats" of signup: expected int, got the float 1.5`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "seats": 9223372036854775808}`, `field "seats"`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "paid $": 1e999}`, `not a finite number`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "note": {"a": 1}}`, `field "note" of signup: a field cannot hold an object`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "ends": 1715938200000}`, `Unix seconds are outside`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "context": "b"}`, `beside the payload`},
		{`STORE signup FOR a PAYLOAD {"plan": "pro", "seats": 9007199254740993.0}`, `expected int`},
		{`STORE login FOR a AT 9999-01-01`, `outside the years`},
		{"QUERY login \x1b[2J", `found  `},
		{`STORE nothing FOR a`, `no event type "nothing"; there are signup, login`},
		{`DEFINE signup (more int)`, `must be optional`},
		{`DEFINE signup (seats float)`, `cannot become float`},
		{`DEFINE x (a int, a int)`, `twice`},
		{`DEFINE x (timestamp datetime)`, `every event has it`},
		{`QUERY signup WHERE plan = "gold"`, `"gold" is not one of`},
		{`QUERY signup WHERE seats > "many"`, `expected int`},
		{`QUERY signup SUM(plan)`, `sum needs numbers`},
		{`QUERY signup SUM(seats)`, `sum(seats) is beyond the range`},
		{`QUERY signup BY plan`, `need an aggregate`},
		{`QUERY signup COUNT BY plan`, `groups of the query need more than 200 bytes`},
		{`QUERY signup WHERE ` + strings.Repeat("NOT ", 70) + `seats = 1`, `nested more than 64`},
		{`REMEMBER QUERY signup AS all`, `remembered at once need more than 200 bytes`},
		{`REMEMBER QUERY login AS taken`, `FORGET it first`},
		{`REMEMBER QUERY login COUNT AS n KEEP 1d`, `needs PER`},
		{`SHOW all`, `no query is remembered as "all"`},
	} {
		if got := answer(s, c[0]); !strings.HasPrefix(got, "error") || !strings.Contains(got, c[1]) {
			t.Errorf("%s\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}

func TestSyntaxErrorsPointAtThePlace(t *testing.T) {
	for _, marked := range []string{
		`^`, `^SELECT 1`, `QUERY a ^WHER x = 1`, `QUERY a WHERE x = ^pro`, `QUERY a WHERE (x = 1^`, `QUERY a WHERE x ^~ 1`,
		`QUERY a WHERE x = ^null`, `QUERY a WHERE x = ^"open`, `QUERY a LIMIT ^0`, `QUERY a LIMIT 1 ^LIMIT 2`, `QUERY a SINCE ^"soon"`,
		`QUERY a COUNT PER ^fortnight`, `QUERY a RETURN [x ^y]`, `DEFINE a (x ^integer)`, `STORE a FOR b PAYLOAD {"x": 1,^}`,
		`STORE a FOR b PAYLOAD {"x": 1^`, `STORE a FOR b PAYLOAD {} ^more`, `REMEMBER QUERY a^`, `REPLAY a ^LIMIT 1`, "QUERY ^\xff",
		`QUERY a WHERE x = ^1+2`, `QUERY a WHERE x = ^0x1p4`, `QUERY a COUNT PER ^"day"`, `^ſhow a`, `REMEMBER QUERY a AS b KEEP 1d ^KEEP 2d`,
		`QUERY a WHERE ` + strings.Repeat("(", maxNesting+1) + `^` + strings.Repeat("(", 100000),
	} {
		_, err := Parse(strings.Replace(marked, "^", "", 1))
		if bad, ok := errors.AsType[*SyntaxError](err); !ok || bad.Offset != strings.Index(marked, "^") || !errors.Is(err, ErrInvalid) {
			t.Errorf("%.80s: got %v", marked, err)
		}
	}
	_, err := Parse("QUERY größe\nWHERE é >")
	if want := "line 2, column 10: expected a number, true, false or a text in quotes, but the statement ends\n  WHERE é >\n           ^"; err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}
