package main

import "testing"

func TestQueryTakesAnyPromQL(t *testing.T) {
	dir := storeOf(t, cpuA+cpuB)
	query := func(args ...string) outcome {
		return succeed(t, append([]string{"query", "-d", dir, "--format", "jsonl"}, args...)...)
	}
	query("cpu").is(cpuA + cpuB)
	query("sum(cpu)").prints(`"values":[3.5],"timestamps":[1700000120000]`)
	query("sum(cpu)", "--lookback", "1m").prints(`"values":[3],`)
	query("sum(cpu)", "--to", "1700000060").prints(`"values":[2.5],"timestamps":[1700000060000]`)
	query("sum(cpu)", "--step", "1m").prints(`"values":[1.5,2.5,3.5],"timestamps":[1700000000000,1700000060000,1700000120000]`)
	query("sum(cpu)", "--step", "1m", "--to", "1700000120").prints(`"values":[1.5,2.5],`)
	query("sum(cpu)", "--step", "1m", "--desc", "--limit", "2").prints(`"values":[3.5,2.5],`)
	query("sum(cpu)", "--from", "1700000000", "--to", "1700015000", "--limit", "2").prints(`"timestamps":[1700000000000,1700000060000]`)
	query("sum(cpu)", "--from", "1800000000").warns("no points match").is("")
	query(`cpu{host="b"}`, "--step", "30s", "--to", "1700000061").prints(`"__name__":"cpu","host":"b"},"values":[0.5,0.5,0.5]`)
	query(`cpu{host="a"}[90s]`).prints(`"values":[2,3],`)
	query("rate(cpu[5m])").prints(`"host":"a"`).warns("might not be a counter")
	query("1 + 2", "--to", "5").prints(`"values":[3],"timestamps":[5000]`)
	query(`"text"`).prints(`"values":["text"]`)
	succeed(t, "query", "-d", dir, "sort(cpu * 2)").is(`{host="b"}
  2023-11-14T22:15:20Z  1

{host="a"}
  2023-11-14T22:15:20Z  6
`)
	succeed(t, "query", "-d", dir, "max by (host) (cpu)", "--format", "csv").prints("host", "0.5")
	succeed(t, "query", "-d", dir, "sum(cpu)", "--plot").prints("3.5 ┤")
	fail(t, "query", "-d", dir, "sum(cpu)", "--max-samples", "1").warns("too many samples", "--max-samples")
	for _, args := range [][]string{{"sum(cpu"}, {"sum(cpu)", "--agg", "max"}, {"cpu[1m]", "--step", "1m"}, {"cpu", "--step", "1us"}, {"cpu", "--lookback", "1h"}} {
		invoke(t, exitMisuse, "", append([]string{"query", "-d", dir}, args...)...).is("")
	}
}

func TestEverySelectorWorksWithAStep(t *testing.T) {
	dir := storeOf(t, `{"metric":{"__name__":"a-b","größe":"x"},"values":[7],"timestamps":[1000]}`)
	for _, selector := range []string{"a-b", "{}", `{"größe"!~"y"}`} {
		succeed(t, "query", "-d", dir, selector, "--step", "1s").prints("a-b", "7")
	}
}

func TestPromQLShowsFloatsAndHistogramsInTimeOrder(t *testing.T) {
	dir := storeOf(t, `{"metric":{"__name__":"a"},"values":[1,2],"timestamps":[1000,3000]}
{"metric":{"__name__":"a"},"type":"histogram","values":[{"count":3,"sum":1.5,"schema":0,"positive_spans":[{"offset":1,"length":2}],"positive_deltas":[2,-1]}],"timestamps":[2000]}
`)
	succeed(t, "query", "-d", dir, "a", "--step", "1s").is(`a
  1970-01-01T00:00:01Z  1
  1970-01-01T00:00:02Z  histogram: count 3, sum 1.5, 2 buckets
  1970-01-01T00:00:03Z  2
`)
	succeed(t, "query", "-d", dir, "a * 2", "--to", "2").prints("count 6, sum 3")
}
