package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// serving runs tsink serve until stop is called or the test ends.
func serving(t *testing.T, args ...string) (url string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	messages, stderr := io.Pipe()
	status := make(chan int, 1)
	go func() {
		defer stderr.Close()
		status <- run(ctx, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...), nil, io.Discard, stderr)
	}()
	stop = sync.OnceFunc(func() {
		http.DefaultClient.CloseIdleConnections()
		if cancel(); <-status != 0 {
			t.Error("serve failed")
		}
	})
	t.Cleanup(stop)
	for lines := bufio.NewScanner(messages); lines.Scan(); t.Log(lines.Text()) {
		if _, url, ok := strings.Cut(lines.Text(), "serving on "); ok {
			go func() { _, _ = io.Copy(io.Discard, messages) }()
			return url, stop
		}
	}
	t.Fatal("serve did not start")
	return "", nil
}

const readings = `room,site=a\ "b" temp=20.5,door="open",n=9007199254740993i 1700000000000000001
room,site=a\ "b" temp=21.5 1700003600000000000
room,site=c temp=19 1700090000000000000
`

func TestCommandsGiveTheSameOnAServerAsOnAFolder(t *testing.T) {
	dir := newDir(t)
	url, _ := serving(t, "-d", newDir(t), "--enable-admin-api", "--self-metrics=false")
	invoke(t, 0, readings, "import", "-d", dir, "-")
	invoke(t, 0, readings, "import", "--url", url, "-").prints("stored 5 points in up to 4 series")
	for _, args := range [][]string{
		{"export"},
		{"export", "--format", "csv", "--match", `{site=~"a.*"}`, "--from", "1700000000.000000001", "--to", "1700003600"},
		{"export", "--from", "1700003600", "--to", "1700003600"},
		{"query", "{}", "--desc", "--limit", "1"},
		{"query", "room_temp", "--agg", "p50", "--step", "90m", "--origin", "2023-11-14T00:07:00Z"},
		{"query", "room_temp", "--agg", "avg", "--step", "day", "--zone", "+0530", "--across", "--format", "csv"},
		{"query", "room_temp", "--agg", "max", "--by", "site", "--format", "jsonl"},
		{"delete", "--match", "room_temp", "--to", "1700003600"},
		{"export"},
	} {
		succeed(t, append(args, "--url", url)...).is(succeed(t, append(args, "-d", dir)...).stdout)
	}
	for _, where := range [][]string{{"-d", dir}, {"--url", url}} {
		succeed(t, append([]string{"rollup", "add", "per hour/a", "--resolution", "1h", "--agg", "max", "--keep", "2d"}, where...)...)
	}
	succeed(t, "rollup", "list", "--url", url).is(succeed(t, "rollup", "list", "-d", dir).stdout)
	succeed(t, "rollup", "drop", "per hour/a", "--url", url)
}

func TestAServerIsLookedAfterByURL(t *testing.T) {
	dir, snapshots := newDir(t), t.TempDir()
	url, stop := serving(t, "-d", dir, "--enable-admin-api", "--snapshot-dir", snapshots, "--self-metrics=false")
	invoke(t, exitFailure, readings+"room,site=c temp=1i 5\n", "import", "--url", url, "-").prints("5 points", "1 refused").warns("line 4: wrong value type")
	succeed(t, "tail", "--url", url).prints(`"sequence":1`, "room_door")
	succeed(t, "compact", "--url", url).prints("compacted")
	succeed(t, "verify", "--url", url).prints("ok:", "5 points")
	succeed(t, "stats", "--url", strings.TrimPrefix(url, "http://"), "--json").prints(`"points": 5`)
	succeed(t, "snapshot", "--url", url, "monday").prints(filepath.Join(snapshots, "monday"))
	fail(t, "snapshot", "--url", url, "../out").warns("plain name")
	fail(t, "stats", "-d", dir).warns("--url")
	invoke(t, exitMisuse, "", "repair", "--url", url).warns("stop the server")
	invoke(t, exitMisuse, "", "compact", "--url", url, "--retention", "1d").warns("tsink serve")
	invoke(t, exitMisuse, "", "stats", "--url", url, "-d", dir)
	exported := succeed(t, "export", "--url", url).stdout
	stop()
	succeed(t, "export", "-d", dir).is(exported)
	succeed(t, "export", "-d", filepath.Join(snapshots, "monday")).is(exported)
}

func TestServeTakesItsOwnAndTheStoresOptionsFromVariablesAndAFile(t *testing.T) {
	t.Setenv("TSINK_CONFIG", writeFile(t, "tsink.yaml", "data_path: '"+newDir(t)+"'\nprecision: s\nretention-rule: ['{env=\"dev\"}=1d']\n"))
	t.Setenv("TSINK_PRECISION", "ms")
	url, _ := serving(t)
	succeed(t, "stats", "--url", url, "--json").prints(`"precision": "ms"`)
	invoke(t, exitFailure, "m,env=dev value=1 1000000000000000000", "import", "--url", url, "-").warns("retention")
	fail(t, "delete", "--url", url, "--match", "m").warns("--enable-admin-api")

	invoke(t, exitMisuse, "", "serve", "--config", writeFile(t, "bad.yaml", "statsd:\n  lisen: x\n")).warns(`bad.yaml:2: unknown option "statsd-lisen"`)
	t.Setenv("TSINK_MAX_READS", "0")
	invoke(t, exitMisuse, "", "serve").warns("max-reads")
}

func TestADiskLimitUnderAMebibyteIsMisuseWhereverItIsGiven(t *testing.T) {
	dir := storeOf(t, cpuA)
	invoke(t, exitMisuse, "", "compact", "-d", dir, "--disk-limit", "500").warns("1 MiB")
	invoke(t, exitMisuse, "", "serve", "-d", dir, "--config", writeFile(t, "c.yaml", "disk-limit: 1000kB\n")).warns("1 MiB")
	succeed(t, "compact", "-d", dir, "--disk-limit", "0")
	succeed(t, "compact", "-d", dir, "--disk-limit", "1MiB")
	t.Setenv("TSINK_DISK_LIMIT", "500")
	invoke(t, exitMisuse, "", "serve", "-d", dir).warns("1 MiB")
	succeed(t, "export", "-d", dir).is(cpuA)
}

func TestDeleteRefusesABoundInAnotherUnitAndTakesTheSameTimeSpelledOut(t *testing.T) {
	url, _ := serving(t, "-d", newDir(t), "--enable-admin-api", "--self-metrics=false")
	for _, where := range [][]string{{"-d", newDir(t)}, {"--url", url}} {
		invoke(t, 0, "m value=1 1700000000000000000", append([]string{"import", "-"}, where...)...)
		args := append([]string{"delete", "--match", "m"}, where...)
		for bound, unit := range map[string]string{
			"--to=1600000000000": "milliseconds", "--to=200000000000": "milliseconds", "--to=1600000000000000": "microseconds",
			"--to=1600000000000000000": "nanoseconds", "--from=20261224": "2026-12-24",
		} {
			invoke(t, exitMisuse, "", append(args, bound)...).warns(unit, "Unix seconds")
		}
		succeed(t, append(args, "--from", "1970-08-23T12:07:04Z", "--to", "1971-01-01")...).prints("from 0 series")
		succeed(t, append(args, "--from", "0", "--to", "1700000001")...).prints("from 1 series")
	}
}

func TestVerifyCountsThePointsThatAServerHasNotFlushed(t *testing.T) {
	url, _ := serving(t, "-d", newDir(t), "--enable-admin-api", "--self-metrics=false")
	invoke(t, 0, readings, "import", "--url", url, "-")
	succeed(t, "verify", "--url", url).prints("5 points")
}

func TestVerifyTellsAnUnreachableBucketFromDamage(t *testing.T) {
	bucket := t.TempDir()
	dir := storeOf(t, cpuA)
	succeed(t, "tier", "sync", "-d", dir, "--tier-bucket", bucket, "--tier-warm-after", "1h")
	url, stop := serving(t, "-d", dir, "--tier-bucket", bucket, "--enable-admin-api", "--self-metrics=false")
	must(os.Rename(bucket, filepath.Join(t.TempDir(), "unmounted")))
	remote := fail(t, "verify", "--url", url)
	stop()
	for _, o := range []outcome{remote, fail(t, "verify", "-d", dir, "--tier-bucket", bucket)} {
		if o.warns("could not be checked", "mounted"); strings.Contains(o.stderr, "corrupt") || strings.Contains(o.stderr, "repair") {
			t.Errorf("it is taken for damage:\n%s", o.stderr)
		}
	}
}
