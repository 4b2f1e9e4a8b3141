package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	cpuA = `{"metric":{"__name__":"cpu","host":"a"},"values":[1,2,3],"timestamps":[1700000000000,1700000060000,1700000120000]}` + "\n"
	cpuB = `{"metric":{"__name__":"cpu","host":"b"},"values":[0.5],"timestamps":[1700000000000]}` + "\n"
)

func TestEveryValueTypeSurvivesExportAndImport(t *testing.T) {
	const all = `{"metric":{"__name__":"a"},"values":[-0.0,"NaN","NaN:0x7ff0000000000002","-Inf",5e-324],"timestamps":[-9223372036854.775808,-0.5,0,0.000001,1]}
{"metric":{"__name__":"a"},"type":"histogram","values":[{"count":3,"sum":1.5,"schema":0,"positive_spans":[{"offset":1,"length":2}],"positive_deltas":[2,-1]}],"timestamps":[2]}
{"metric":{"__name__":"b","value":"=1+1"},"type":"bool","values":[true],"timestamps":[1]}
{"metric":{"__name__":"i"},"type":"int64","values":[-9223372036854775808],"timestamps":[1]}
{"metric":{"__name__":"s"},"type":"string","values":["","a\u000d\n\"",{"base64":"/w=="}],"timestamps":[1,2,3]}
{"metric":{"__name__":"u"},"type":"uint64","values":[18446744073709551615],"timestamps":[1]}
{"metric":{"__name__":"y"},"type":"bytes","values":["+/8="],"timestamps":[1]}
`
	dir := storeOf(t, all)
	succeed(t, "export", "-d", dir).is(all)
	sheet := succeed(t, "export", "-d", dir, "--format", "csv").prints("label:value", ",'=1+1")
	succeed(t, "export", "-d", storeOf(t, sheet.stdout)).is(all)
	fail(t, "export", "-d", dir, "--format", "lp").prints("u value=18446744073709551615u 1000000\n").warns("6 points left out", "--format jsonl")
}

func TestQuerySelectsByLabelRangeAndLimit(t *testing.T) {
	dir := storeOf(t, cpuB+cpuA)
	succeed(t, "query", "-d", dir, "cpu", "--desc", "--limit", "1").
		is("cpu{host=\"a\"}\n  2023-11-14T22:15:20Z  3\n\ncpu{host=\"b\"}\n  2023-11-14T22:13:20Z  0.5\n")
	succeed(t, "query", "--data-path", dir, `cpu{host="a"}`, "--from", "1700000060", "--to", "2023-11-14T23:15:20+01:00", "--format", "csv").
		is("timestamp,metric,value,value_type,host\n2023-11-14T22:14:20Z,cpu,2,float64,a\n")
	succeed(t, "query", "-d", dir, `{host!="a"}`, "--from", "2023-11-14", "--to", "-2h", "--format", "jsonl").is(cpuB)
	succeed(t, "query", "-d", dir, "cpu", "--from", "-2h").warns("no points").is("")
	succeed(t, "query", "-d", dir, "cpu", "--plot").prints(`cpu{host="a"}  (3 points)`, "3 ┤", "2023-11-14 22:15:20 UTC")
}

func TestDeleteCompactSnapshotRestore(t *testing.T) {
	dir, snapshot, restored := storeOf(t, cpuA+cpuB), newDir(t), newDir(t)
	succeed(t, "snapshot", "-d", dir, snapshot)
	succeed(t, "delete", "-d", dir, "--match", `cpu{host="a"}`, "--from", "1700000060").prints("1 series")
	succeed(t, "compact", "-d", dir)
	succeed(t, "verify", "-d", dir).prints("ok", "2 points")
	succeed(t, "export", "-d", dir).is(`{"metric":{"__name__":"cpu","host":"a"},"values":[1],"timestamps":[1700000000000]}` + "\n" + cpuB)
	var stats struct{ Series, Points int }
	if must(json.Unmarshal([]byte(succeed(t, "stats", "-d", dir, "--json").stdout), &stats)); stats.Series != 2 || stats.Points != 2 {
		t.Errorf("%+v", stats)
	}
	succeed(t, "stats", "-d", dir).prints("bytes a point")

	fail(t, "restore", snapshot, "-d", dir)
	succeed(t, "restore", snapshot, "-d", restored)
	succeed(t, "export", "-d", restored).is(cpuA + cpuB)
	succeed(t, "compact", "-d", restored, "--retention-rule", `{host="a"}=1d`)
	succeed(t, "export", "-d", restored).is(cpuB)
}

func TestMisuseExitsWithTwoAndTouchesNothing(t *testing.T) {
	dir := newDir(t)
	for _, line := range []string{
		"frobnicate", "stats", "import x.csv", "import -d DIR", "import -d DIR --format xml -", "import -d DIR --zone Mars -",
		"import -d DIR --encoding klingon -", "import -d DIR --retention-rule 2d -", "import -d DIR --nope -", "import -d DIR --label a=1 --label a=2 -", "query -d DIR", "query -d DIR cpu{",
		"query -d DIR cpu --from soon", "query -d DIR cpu --limit -1", "query -d DIR cpu --plot --format csv", "export -d DIR --from 2 --to 1",
		"delete -d DIR", "delete -d DIR --match {}", "delete -d DIR --match a --match b", "delete -d DIR --match a --to 1700000000000", "delete -d DIR --match a --from 20240101", "snapshot -d DIR",
	} {
		args := strings.Fields(line)
		for i := range args {
			args[i] = strings.ReplaceAll(args[i], "DIR", dir)
		}
		invoke(t, exitMisuse, cpuA, args...).warns("--help").is("")
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("a store was made")
	}
}

func TestOnlyImportCreatesAStore(t *testing.T) {
	dir := newDir(t)
	for _, args := range [][]string{
		{"query", "cpu"}, {"export"}, {"stats"}, {"verify"}, {"compact"}, {"repair"}, {"delete", "--match", "cpu"}, {"snapshot", newDir(t)},
		{"import", filepath.Join(dir, "absent.csv")},
	} {
		fail(t, append(args, "-d", dir)...).warns(dir).is("")
	}
	invoke(t, 0, "time,v\n2024-01-01,1\n", "import", "--dry-run", "-d", dir, "-").prints("stdin: CSV", "taken as UTC")
	if _, err := os.Stat(dir); err == nil {
		t.Error("a store was made")
	}
}

func TestFormatsAreToldByContent(t *testing.T) {
	for format, input := range map[string]string{
		"CSV":                   "# TYPE,x\n[time],m\n1700000000,1\n",
		"JSON Lines":            "\ufeff" + `{"metric":{"__name__":"m"},"values":[1],"timestamps":[1700000000000]}`,
		"line protocol":         "m value=1 1700000000000000000\n",
		"Prometheus text":       "m 1 1700000000000\n",
		"OpenMetrics":           "m 1 1700000000\n# EOF\n",
		"Prometheus query JSON": `{"status":"success","data":{"result":[{"metric":{"__name__":"m"},"value":[1700000000,"1"]}]}}`,
	} {
		dir := newDir(t)
		invoke(t, 0, input, "import", "-d", dir, "-").warns("stdin: " + format + ",")
		succeed(t, "export", "-d", dir, "--format", "lp").is("m value=1 1700000000000000000\n")
	}
}

func TestFilesWithTheSameMetricsStayApartUnlessMerged(t *testing.T) {
	north, south := writeFile(t, "north.csv", "date,temp\n2024-01-01,1\n"), writeFile(t, "south.csv", "date,temp\n2024-01-01,2\n")
	dir, _ := importFiles(t, []string{north, south}, "--label", "env=x")
	succeed(t, "export", "-d", dir, "--format", "lp").is("temp,env=x,file=north value=1 1704067200000000000\ntemp,env=x,file=south value=2 1704067200000000000\n")
	_, out := importFiles(t, []string{north, writeFile(t, "north.csv", "date,temp\n2024-01-01,3\n")})
	out.prints("2 series, 0 overwritten")
	dir, out = importFiles(t, []string{north, south}, "--merge")
	out.prints("1 series, 1 overwritten").warns("south.csv: 1 point overwritten", "line 2")
	succeed(t, "import", "-d", dir, north).prints("1 overwritten")
}

func TestHelpVersionAndCompletion(t *testing.T) {
	for commands := rootCommand().Commands(); len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		path := commands[0].CommandPath()
		succeed(t, append(strings.Fields(path)[1:], "--help")...).prints("Examples:", path)
	}
	succeed(t, "version").prints("tsink ", "go1.")
	succeed(t, "completion", "--help").prints("Examples:")
	invoke(t, exitMisuse, "", "completion", "csh")
	succeed(t, "import", "--help").prints("\n\nStore Flags:\n      --log-dir")
	succeed(t, "__complete", "query", "--from", "").is(":4\n")
	succeed(t, "__complete", "import", "").is(":0\n")
	succeed(t, "completion", "bash").prints("__start_tsink")
	succeed(t, "__complete", "export", "--format", "").prints("csv\njsonl\nlp\n")
}

func TestDemoRecordsChecksPlotsAndCleansUp(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	succeed(t, "demo", "--duration", "100ms").prints("bit for bit", "go_memory_classes_heap_objects_bytes  (", "┤", "bytes a point")
	if left := check(os.ReadDir(temp)); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
