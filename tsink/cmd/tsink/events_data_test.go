package main

import (
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

const quakeTime = `strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000.0, 'unixepoch')`

var eventData = []struct {
	file    string
	flags   []string
	queries [][2]string
}{
	{"usgs-earthquakes/*.jsonl", []string{"--context-column", "net"}, [][2]string{
		{``, `SELECT ` + quakeTime + `, net, id, mag, place, updated, tz, url, detail, felt, cdi, mmi, alert, status, tsunami, sig, code, ids, sources,` +
			` types, nst, dmin, rms, gap, magType, type, title, lon, lat, depth FROM t ORDER BY time, rowid`},
		{`FOR us WHERE mag >= 5 AND NOT felt < 10 RETURN [id] DESC LIMIT 9`,
			`SELECT ` + quakeTime + `, net, id FROM t WHERE net = 'us' AND mag >= 5 AND NOT felt < 10 ORDER BY time DESC, rowid DESC LIMIT 9`},
		{`WHERE type != "earthquake" OR alert IS NOT NULL OR gap > 300 COUNT, COUNT(felt), AVG(depth), MAX(place) BY context, alert`,
			`SELECT net, alert, count(*), count(felt), avg(depth), max(place) FROM t WHERE type != 'earthquake' OR alert IS NOT NULL OR gap > 300 GROUP BY 1, 2`},
		{`SINCE 2018-02-03 UNTIL 2018-02-06 WHERE magType NOT IN ("ml", "md") SUM(sig), MIN(mag) PER 6h`,
			`SELECT strftime('%Y-%m-%dT%H:%M:%SZ', time / 21600000 * 21600, 'unixepoch'), sum(sig), min(mag) FROM t` +
				` WHERE time >= 1517616000000 AND time < 1517875200000 AND magType NOT IN ('ml', 'md') GROUP BY 1`},
	}},
	{"faa-birdstrikes/*.csv", []string{"--context-column", "Airport Name"}, [][2]string{
		{``, `SELECT "Flight Date" || 'T00:00:00Z', "Airport Name", "Aircraft Make Model", "Effect Amount of damage", "Aircraft Airline Operator", "Origin State",` +
			` "Phase of flight", "Wildlife Size", "Wildlife Species", "Time of day", "Cost Other", "Cost Repair", "Cost Total $", "Speed IAS in knots" FROM t ORDER BY 1, rowid`},
		{`WHERE "Speed IAS in knots" IS NULL OR "Speed IAS in knots" > 250.5 COUNT, SUM("Cost Total $"), AVG("Speed IAS in knots") BY "Wildlife Size" PER year`,
			`SELECT substr("Flight Date", 1, 4) || '-01-01T00:00:00Z', "Wildlife Size", count(*), sum("Cost Total $"), avg("Speed IAS in knots") FROM t` +
				` WHERE "Speed IAS in knots" IS NULL OR "Speed IAS in knots" > 250.5 GROUP BY 1, 2`},
		{`FOR "DALLAS/FORT WORTH INTL ARPT" SINCE 2001-01-01 WHERE "Effect Amount of damage" = "None" COUNT PER week`,
			`SELECT date("Flight Date", '-6 days', 'weekday 1') || 'T00:00:00Z', count(*) FROM t WHERE "Airport Name" = 'DALLAS/FORT WORTH INTL ARPT'` +
				` AND "Flight Date" >= '2001-01-01' AND "Effect Amount of damage" = 'None' GROUP BY 1`},
		{`WHERE "Origin State" >= "N" AND "Cost Repair" > 0 MAX("Cost Repair"), MIN(timestamp) BY "Origin State"`,
			`SELECT "Origin State", max("Cost Repair"), min("Flight Date") || 'T00:00:00Z' FROM t WHERE "Origin State" >= 'N' AND "Cost Repair" > 0 GROUP BY 1`},
	}},
	{"btc-trades/*.csv", nil, [][2]string{
		{``, `SELECT timestamp, symbol, side, price, amount FROM t ORDER BY timestamp, rowid`},
		{`FOR BTC-USD COUNT, SUM(amount), MIN(price), MAX(price), AVG(price) BY side PER minute`,
			`SELECT substr(timestamp, 1, 16) || ':00Z', side, count(*), sum(amount), min(price), max(price), avg(price) FROM t GROUP BY 1, 2`},
		{`SINCE 2023-09-05T16:20:00Z WHERE amount < 1e-5 OR side = "sell" AND price >= 25790 RETURN [amount] LIMIT 100`,
			`SELECT timestamp, symbol, amount FROM t WHERE timestamp >= '2023-09-05T16:20' AND (amount < 1e-5 OR side = 'sell' AND price >= 25790) ORDER BY 1, rowid LIMIT 100`},
	}},
}

// sameCell allows for SQLite's rounding as it adds, and for other spellings of a time.
func sameCell(a, b any) bool {
	if x, ok := a.(float64); ok {
		y, ok := b.(float64)
		return ok && math.Abs(x-y) <= 1e-13*math.Abs(y)
	}
	x, _ := a.(string)
	y, _ := b.(string)
	first, err := time.Parse(time.RFC3339Nano, x)
	second, _ := time.Parse(time.RFC3339Nano, y)
	return a == b || err == nil && first.Equal(second)
}

// cellsOf returns the values of a flat JSON object in order.
func cellsOf(line string) (cells []any) {
	d := json.NewDecoder(strings.NewReader(line))
	for check(d.Token()); d.More(); {
		check(d.Token())
		cells = append(cells, check(d.Token()))
	}
	return cells
}

func TestEventsOfRealFilesGiveTheAnswersOfSQLite(t *testing.T) {
	if _, err := exec.LookPath("python3"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("SQLite's answers need python3")
	}
	for _, data := range eventData {
		t.Run(data.file, func(t *testing.T) {
			path, dir, sql := dataFiles(t, data.file)[0], newDir(t), ""
			succeed(t, append([]string{"events", "import", "-d", dir, "--type", "t", path}, data.flags...)...)
			for _, q := range data.queries {
				sql += q[1] + "\n"
			}
			oracle := exec.CommandContext(t.Context(), "python3", "testdata/sqlite_answers.py", path)
			oracle.Stdin, oracle.Stderr = strings.NewReader(sql), os.Stderr
			var answers [][][]any
			must(json.Unmarshal(check(oracle.Output()), &answers))
			for i, q := range data.queries {
				got := slices.Collect(strings.Lines(succeed(t, "events", "-d", dir, "--format", "jsonl", "QUERY t "+q[0]).stdout))
				if len(got) != len(answers[i]) || len(got) < 5 {
					t.Fatalf("%s: %d rows, and SQLite has %d", q[0], len(got), len(answers[i]))
				}
				for j, want := range answers[i] {
					if !slices.EqualFunc(cellsOf(got[j]), want, sameCell) {
						t.Fatalf("%s: row %d is %s, and SQLite has %v", q[0], j, got[j], want)
					}
				}
			}
		})
	}
}
