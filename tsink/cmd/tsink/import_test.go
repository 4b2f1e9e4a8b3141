package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func TestJSONRecordsAreReadLikeATable(t *testing.T) {
	const want = "air_temp,site=a value=1.5 1704067200000000000\nair_temp,site=a value=2 1704153600000000000\n"
	const one, two = `{"time":"2024-01-01","site":"a","air":{"temp":1.5}}`, `{"air":{"temp":2},"gone":null,"no":{},"site":"a","time":"2024-01-02"}`
	for _, input := range []string{
		one + "\n" + two, "[" + one + "," + two + "]", "# mine\n" + one + ",\r\n\r\n" + two,
		"[\n" + strings.ReplaceAll(one+","+two, ",", ",\n  ") + "\n]",
	} {
		dir := newDir(t)
		succeed(t, "import", "-d", dir, writeFile(t, "in.json", input)).warns("JSON records")
		succeed(t, "export", "-d", dir, "--format", "lp").is(want)
	}
	succeed(t, "export", "-d", storeOf(t, `{"ts":1704067200,"v":NaN}`)).prints(`["NaN"]`)
	invoke(t, exitFailure, one+"\n\n"+strings.Replace(two, "01-02", "02-30", 1), "import", "-d", newDir(t), "-").warns("line 3: time").prints("stored 1 point")
	for _, bad := range []string{`{"time":"2024`, `{"a":1,}`, `{"a" 1}`, "nonsense"} {
		invoke(t, exitFailure, one+"\n"+bad, "import", "-d", newDir(t), "-").warns("line 2: invalid JSON").is("")
	}
}

func TestScrapesWithoutTimesStayApart(t *testing.T) {
	_, out := importFiles(t, []string{writeFile(t, "a.prom", "up 1\n"), writeFile(t, "b.prom", "up 0\n")})
	out.prints("2 series, 0 overwritten")
	_, out = importFiles(t, []string{writeFile(t, "a.prom", "up 1 1700000000000\n"), writeFile(t, "b.prom", "up 0 1700000001000\n")})
	out.prints("1 series, 0 overwritten")
}

func TestAPatternThatTheShellLeftIsExpanded(t *testing.T) {
	_, out := importFiles(t, []string{filepath.Join(filepath.Dir(writeFile(t, "a.jsonl", cpuA)), "*.jsonl")})
	out.prints("stored 3 points")
}

func TestAFlagWithoutEffectIsPointedOut(t *testing.T) {
	invoke(t, 0, cpuA, "import", "--dry-run", "--zone", "Asia/Tokyo", "-").warns("--zone has no effect")
}

func TestSamplesWithoutATimeFitACoarseStore(t *testing.T) {
	succeed(t, "export", "-d", storeOf(t, "up 1\n", "--precision", "s", "--default-time", "1700000000.5"), "--format", "lp").is("up value=1 1700000000000000000\n")
}

func TestAnImportOutlivesTheReaderOfItsMessages(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there is no SIGPIPE")
	}
	dir := newDir(t)
	r, w, err := os.Pipe()
	must(err)
	must(r.Close())
	defer w.Close()
	cmd := exec.Command(os.Args[0], "import", "-d", dir, "-")
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = append(os.Environ(), asCommand+"=1"), strings.NewReader(cpuA), w, w
	if err := cmd.Run(); err != nil {
		t.Error(err)
	}
	succeed(t, "export", "-d", dir).is(cpuA)
}

func TestStoredTextCannotCommandTheTerminal(t *testing.T) {
	dir := storeOf(t, `{"metric":{"__name__":"m\u001b[2J","a\u009b":"\u202e\u0007"},"type":"string","values":["\u001b]0;x\u0007"],"timestamps":[1]}`)
	for _, out := range []outcome{
		succeed(t, "query", "-d", dir, "{}"), succeed(t, "query", "-d", dir, "{}", "--plot"), fail(t, "export", "-d", dir, "--format", "lp"),
	} {
		if shown := out.stdout + out.stderr; !strings.Contains(shown, "[2J") || strings.ContainsAny(shown, "\x1b\a\u009b\u202e") {
			t.Errorf("%q", shown)
		}
	}
}
