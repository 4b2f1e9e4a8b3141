package main

import "testing"

const twoRooms = `{"metric":{"__name__":"t","room":"a"},"values":[1,3,8],"timestamps":[0,1800000,84600000]}
{"metric":{"__name__":"t","room":"b"},"values":[10],"timestamps":[60000]}
`

func TestAggGivesOneValueASeriesStepOrGroup(t *testing.T) {
	dir := storeOf(t, twoRooms)
	query := func(args ...string) outcome {
		return succeed(t, append([]string{"query", "-d", dir, "--format", "jsonl"}, args...)...)
	}
	query("t", "--agg", "sum").prints(`"room":"a"},"values":[12],"timestamps":[0]`, `"values":[10]`)
	query(`t{room="a"}`, "--agg", "avg", "--step", "1h").prints(`"values":[2,8],"timestamps":[0,82800000]`)
	query(`t{room="a"}`, "--agg", "p50", "--step", "day", "--zone", "Europe/Berlin", "--desc", "--limit", "1").prints(`"values":[8],"timestamps":[82800000]`)
	query("t", "--agg", "max", "--across").is(`{"metric":{"__name__":"max"},"values":[10],"timestamps":[0]}` + "\n")
	succeed(t, "query", "-d", dir, "t", "--agg", "count", "--by", "room", "--format", "csv").prints("room", "count")
	for _, flags := range [][]string{{"--agg", "mode"}, {"--agg", "p101"}, {"--by", "room"}, {"--agg", "sum", "--zone", "UTC"}, {"--agg", "sum", "--step", "0s"}} {
		invoke(t, 2, "", append([]string{"query", "-d", dir, "t"}, flags...)...)
	}
}

func TestARollupAnswersAfterItsPointsHaveExpired(t *testing.T) {
	dir := storeOf(t, twoRooms)
	succeed(t, "rollup", "add", "-d", dir, "hourly", "--resolution", "1h", "--agg", "avg").prints("3 buckets")
	succeed(t, "rollup", "list", "-d", dir).prints("hourly", "1h0m0s", "avg")
	succeed(t, "compact", "-d", dir, "--retention", "1d")
	succeed(t, "query", "-d", dir, "t").warns("no points match")
	daily := []string{"query", "-d", dir, `t{room="a"}`, "--agg", "avg", "--step", "1d", "--format", "jsonl"}
	succeed(t, daily...).prints(`"values":[4]`)
	fail(t, "rollup", "add", "-d", dir, "other", "--resolution", "1h", "--agg", "median").warns("needs every point")
	succeed(t, "rollup", "drop", "-d", dir, "hourly")
	succeed(t, daily...).warns("no points match")
}

func TestTailPrintsWhatTheLogRetains(t *testing.T) {
	dir := storeOf(t, `{"metric":{"__name__":"m"},"values":[1,2],"timestamps":[5,6]}`, "--log-retention", "1h")
	succeed(t, "delete", "-d", dir, "--match", "m", "--from", "1", "--log-retention", "1h")
	succeed(t, "tail", "-d", dir).is(`{"sequence":1,"series":[{"metric":{"__name__":"m"},"values":[1,2],"timestamps":[5,6]}]}
{"sequence":2,"delete":"{\"__name__\"=\"m\"}","first":1000}
`)
	succeed(t, "compact", "-d", dir)
	succeed(t, "tail", "-d", dir).is("")
	fail(t, "tail", "-d", dir, "--after", "1").warns("trimmed", "--log-retention")
}
