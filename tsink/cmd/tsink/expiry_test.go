package main

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// minutes returns 1.0 a minute for the ten days before today, and the midnight that ends them.
func minutes() (input string, end int64) {
	end = time.Now().Truncate(24 * time.Hour).Unix()
	var b strings.Builder
	for t := end - 10*86400; t < end; t += 60 {
		fmt.Fprintf(&b, "m,a=b value=1 %d000000000\n", t)
	}
	return b.String(), end
}

func TestWhatOnlyRollupsHoldIsUsedMarkedOrExported(t *testing.T) {
	input, end := minutes()
	rolledUp := func() string {
		dir := storeOf(t, input)
		succeed(t, "rollup", "add", "-d", dir, "hourly", "--match", "m", "--resolution", "1h", "--agg", "sum")
		succeed(t, "compact", "-d", dir, "--retention", "3d")
		return dir
	}
	dir := rolledUp()
	url, _ := serving(t, "-d", rolledUp(), "--enable-admin-api", "--self-metrics=false")
	old, recent := end-8*86400, fmt.Sprint(end-3600)
	cut := []string{"delete", "--match", "m", "--from", fmt.Sprint(old + 60), "--to", fmt.Sprint(old + 180)}
	for _, where := range [][]string{{"-d", dir}, {"--url", url}} {
		run := func(args ...string) outcome { t.Helper(); return succeed(t, append(args, where...)...) }
		for _, quiet := range []outcome{
			run("query", "m", "--agg", "sum", "--format", "jsonl").prints(`"values":[14400]`),
			run("export", "--rollups").prints(`"m:hourly:sum","a":"b"},"values":[60,60,`, `"m","a":"b"},"values":[1,1,`),
			run("export", "--rollups", "--format", "csv").prints("m:hourly:sum"),
			run("export", "--from", recent),
			run("query", "sum_over_time(m[1h])"),
		} {
			if quiet.stderr != "" || strings.Contains(quiet.stdout, "inexact") {
				t.Errorf("a whole answer is marked: %s%.200s", quiet.stderr, quiet.stdout)
			}
		}
		run("query", "m", "--agg", "sum", "--step", "90m", "--format", "jsonl").prints(`"inexact":[`).warns(`warning: m{a="b"} is inexact from`)
		run("query", "m", "--agg", "sum", "--step", "day", "--zone", "Asia/Kolkata", "--across").warns("is inexact")
		run("export").warns("only rollups", "--rollups")
		run("query", "m").warns("only rollups", "--agg")
		run("query", "sum_over_time(m[30d])").warns("only rollups")
		run("query", "changes(m[30d])").warns("only rollups")
		fail(t, append(cut, where...)...).warns("bucket")
	}
	succeed(t, append(cut, "-d", dir, "--inexact")...).prints("1 series")
	succeed(t, "query", "-d", dir, "m", "--agg", "sum").warns("is inexact")
}

func TestAMistakenRetentionIsReportedAndCanBeUndone(t *testing.T) {
	input, _ := minutes()
	dir := storeOf(t, input)
	whole := succeed(t, "export", "-d", dir).stdout
	invoke(t, 0, "other value=1", "import", "-d", dir, "-", "--retention", "6m").warns("grace period")
	url, stop := serving(t, "-d", dir, "--retention", "6m", "--retention-rule", "up=2d", "--disk-limit", "1GiB", "--self-metrics=false")
	succeed(t, "export", "--url", url, "--match", "m").is("")
	succeed(t, "stats", "--url", url).prints("retention      6m", "2d for up", "disk limit     1.0 GiB", "expiry grace   1d", "pending expiry")
	stop()
	succeed(t, "export", "-d", dir, "--match", "m").is(whole)

	invoke(t, 0, "other value=1", "import", "-d", dir, "-", "--retention", "6m", "--expiry-grace", "0")
	succeed(t, "export", "-d", dir, "--match", "m").is("")
}

func TestCompactPromisesNoGraceAndSaysWhatExpired(t *testing.T) {
	input, _ := minutes()
	dir := storeOf(t, input)
	invoke(t, exitMisuse, "", "compact", "-d", dir, "--retention", "6m", "--expiry-grace", "1h").warns("at once")
	if o := succeed(t, "compact", "-d", dir, "--retention", "1ms").warns("14,400 of 14,400 points are gone for good"); strings.Contains(o.stderr, "grace") {
		t.Errorf("a way back is promised: %s", o.stderr)
	}
}
