package main

import (
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func TestASecondOpenIsRefusedAndLosesNothing(t *testing.T) {
	dir := storeOf(t, cpuA)
	db := check(tsink.Open(dir))
	invoke(t, exitFailure, cpuB, "import", "-d", dir, "-").warns(dir, "another process").is("")
	fail(t, "export", "-d", dir).warns("another process")
	must(db.Close())
	succeed(t, "export", "-d", dir).is(cpuA)
}

func TestAForeignFolderIsRefusedAndLeftAlone(t *testing.T) {
	dir := filepath.Dir(writeFile(t, "thesis.txt", "mine"))
	before := filesOf(dir)
	for _, args := range [][]string{{"import", "-"}, {"export"}, {"repair"}, {"compact"}} {
		invoke(t, exitFailure, cpuA, append(args, "-d", dir)...).warns("not a tsink store")
	}
	if !maps.Equal(filesOf(dir), before) {
		t.Error("the folder changed")
	}
}

func TestADamagedFileIsNamedAndRepairAccountsForEveryPoint(t *testing.T) {
	const series, points = 20, 1000
	var input strings.Builder
	for i := range uint64(series * points) {
		fmt.Fprintf(&input, "m,n=%d value=%du %d\n", i/points, i*i*i*i*0x9e3779b97f4a7c15, 1e18+i)
	}
	dir := storeOf(t, input.String())
	whole := succeed(t, "export", "-d", dir, "--format", "lp").stdout
	var path, content string
	for p, c := range filesOf(dir) {
		if len(c) > len(content) {
			path, content = p, c
		}
	}
	damaged := []byte(content)
	damaged[len(damaged)/2] ^= 1
	must(os.WriteFile(path, damaged, 0o600))

	before := filesOf(dir)
	fail(t, "verify", "-d", dir).warns(filepath.Base(path), "offset", "tsink repair").is("")
	fail(t, "export", "-d", dir).warns(filepath.Base(path), "tsink repair")
	if !maps.Equal(filesOf(dir), before) {
		t.Error("reading changed the damaged store")
	}

	repair := succeed(t, "repair", "-d", dir)
	succeed(t, "verify", "-d", dir)
	kept := succeed(t, "export", "-d", dir, "--format", "lp").stdout
	lines := map[string]bool{}
	for line := range strings.Lines(whole) {
		lines[line] = true
	}
	for line := range strings.Lines(kept) {
		if !lines[line] {
			t.Fatalf("%q was never written", line)
		}
	}
	lost := series*points - strings.Count(kept, "\n")
	if lost == 0 || lost > 2*points {
		t.Errorf("one flipped bit cost %d points", lost)
	}
	repair.prints(`points of m{n="`, fmt.Sprintf("%d,000 points lost in all", lost/points))
	succeed(t, "repair", "-d", dir).prints("nothing to repair")
}

func TestDamageInTheLogNamesSalvageAndRepairNamesTheLostWrite(t *testing.T) {
	live, dir := newDir(t), newDir(t)
	db := check(tsink.Open(live))
	defer db.Close()
	for i, text := range []string{"first", "second", "third", "fourth"} {
		must(db.Insert(t.Context(), []tsink.Row{{Metric: "m", Timestamp: int64(i), Value: tsink.String(text)}}))
	}
	// A copy of an open store is what a crash leaves.
	must(os.CopyFS(dir, os.DirFS(live)))
	for path, content := range filesOf(dir) {
		must(os.WriteFile(path, []byte(strings.Replace(content, "second", "secont", 1)), 0o600))
	}
	const rest = "m value=\"first\" 0\nm value=\"third\" 2\nm value=\"fourth\" 3\n"
	fail(t, "export", "-d", dir).warns("offset", "--salvage").is("")
	succeed(t, "export", "-d", dir, "--salvage", "--format", "lp").warns("skipped").is(rest)
	succeed(t, "repair", "-d", dir).prints("lost: writes 2 to 2", "kept in")
	succeed(t, "export", "-d", dir, "--format", "lp").is(rest)
}

func TestAMalformedLineIsNamedAndItsNeighboursAreStored(t *testing.T) {
	dir := newDir(t)
	fail(t, "import", "-d", dir, writeFile(t, "in.jsonl", cpuA+"{\"metric\":\n"+cpuB)).
		prints("stored 4 points", "1 refused").warns("in.jsonl: line 2: invalid JSON")
	succeed(t, "export", "-d", dir).is(cpuA + cpuB)
}

func TestAnUnreadableFileDoesNotStopTheOthers(t *testing.T) {
	dir := newDir(t)
	fail(t, "import", "-d", dir, writeFile(t, "a.csv", "date,v\n01/02/2024,1\n"), writeFile(t, "b.gz", "\x1f\x8b\x08 cut"), writeFile(t, "c", cpuA)).
		warns("a.csv", "line 2", "--date-order", "b.gz: gzip")
	succeed(t, "export", "-d", dir).is(cpuA)
}

func TestRefusalsNameTheFlagThatHelps(t *testing.T) {
	for _, c := range []struct{ input, flags, flag, value string }{
		{"m value=1 7000000000000000000", "", "--future-limit", "0"},
		{"time,v\n1500-01-01,1", "", "--precision", "ms"},
		{"m value=1 1700000000000000001", "--precision=s", "--truncate-time", ""},
		{"m,a=\xe9 value=1 1700000000000000000", "", "--encoding", "latin1"},
		{"a value=1\nb value=1\n", "--series-limit=1", "--series-limit", "2"},
		{"a value=1\nb value=1\n", "--active-series-limit=1", "--active-series-limit", "2"},
	} {
		args := func(more string) []string {
			return append([]string{"import", "-d", newDir(t), "-"}, strings.Fields(c.flags+" "+more)...)
		}
		invoke(t, exitFailure, c.input, args("")...).warns(c.flag)
		invoke(t, 0, c.input, args(c.flag+" "+c.value)...)
	}
	invoke(t, exitFailure, cpuB, "import", "-d", storeOf(t, cpuA, "--precision", "s"), "--precision", "ms", "-").warns("--precision")
}

func TestAnInterruptClosesTheStoreWithWhatWasRead(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a process cannot be sent an interrupt")
	}
	dir := newDir(t)
	var stdout, stderr strings.Builder
	cmd := exec.Command(os.Args[0], "import", "-d", dir, "--sync", "none", "-")
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), asCommand+"=1"), &stdout, &stderr
	stdin := check(cmd.StdinPipe())
	must(cmd.Start())
	// Once more has gone in than all buffers hold, the first line has been read.
	check(io.WriteString(stdin, cpuA+strings.Repeat(strings.Repeat(" ", 1023)+"\n", 2048)))
	must(cmd.Process.Signal(os.Interrupt))
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != exitFailure {
		t.Errorf("ended with %v", cmd.ProcessState)
	}
	outcome{t, stdout.String(), stderr.String()}.prints("stored 3 points").warns("interrupted")
	// With no log, only a clean close can have kept them.
	succeed(t, "export", "-d", dir).is(cpuA)
}
