package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tiering/s3/s3test"
)

func TestTieringToAFolder(t *testing.T) { tierLifecycle(t, newDir(t), newDir(t)) }

func TestTieringToS3(t *testing.T) {
	c := s3test.Start(t)
	t.Setenv("AWS_ACCESS_KEY_ID", c.AccessKey)
	t.Setenv("AWS_SECRET_ACCESS_KEY", c.SecretKey)
	t.Setenv("AWS_SESSION_TOKEN", "")
	at := func(prefix string) string {
		return fmt.Sprintf("s3://%s/%s?endpoint=%s&region=%s&path-style=true", c.Bucket, prefix, c.Endpoint, c.Region)
	}
	tierLifecycle(t, at("first"), at("second"))
}

func tierLifecycle(t *testing.T, bucket, coldBucket string) {
	tiered := func(args ...string) []string {
		return append(args, "--tier-bucket", bucket, "--tier-cold-bucket", coldBucket)
	}
	var input strings.Builder
	for _, name := range []string{"a", "b"} {
		now := time.Now()
		fmt.Fprintf(&input, `{"metric":{"__name__":%q},"values":[1,2,3],"timestamps":[%d,%d,%d]}`+"\n",
			name, now.AddDate(-1, 0, 0).UnixMilli(), now.AddDate(0, 0, -9).UnixMilli(), now.UnixMilli())
	}
	dir := storeOf(t, input.String())
	succeed(t, tiered("tier", "sync", "-d", dir, "--tier-warm-after", "1d", "--tier-cold-after", "30d", "--tier-mirror")...).prints("uploaded 3 segments")
	succeed(t, "stats", "-d", dir).prints("warm tier", "cold tier")
	succeed(t, "export", "-d", dir, "--from", "-1h").prints(`"values":[3]`)
	fail(t, "export", "-d", dir).warns("--tier-bucket")
	succeed(t, tiered("export", "-d", dir)...).is(input.String())
	succeed(t, tiered("verify", "-d", dir)...)

	succeed(t, tiered("delete", "-d", dir, "--match", "a")...)
	_, left, _ := strings.Cut(input.String(), "\n")
	succeed(t, tiered("export", "--replica")...).is(left)
	invoke(t, exitMisuse, "", tiered("delete", "--replica", "--match", "b")...).warns("--replica")
	fail(t, tiered("tier", "sync", "-d", storeOf(t, left))...).warns("another writer", "take-over")

	next := newDir(t)
	succeed(t, tiered("tier", "take-over", "-d", next)...)
	succeed(t, tiered("export", "-d", next)...).is(left)
	succeed(t, tiered("tier", "sync", "-d", next)...)
	fail(t, tiered("delete", "-d", dir, "--match", "b")...).warns("the change is stored", "another writer")
}

func TestLostColdFolderIsRefusedUntilItIsAdopted(t *testing.T) {
	dir, bucket := storeOf(t, `{"metric":{"__name__":"a"},"values":[1],"timestamps":[1000]}`+"\n"), newDir(t)
	with := func(cold string, args ...string) []string {
		return append(args, "-d", dir, "--tier-bucket", bucket, "--tier-cold-bucket", cold)
	}
	succeed(t, with(newDir(t), "tier", "sync", "--tier-cold-after", "1d", "--tier-mirror", "--tier-mirror-lag", "1m")...)
	empty := t.TempDir()
	fail(t, with(empty, "tier", "sync")...).warns("mounted", "tsink tier adopt")
	fail(t, with(empty, "tier", "adopt")...).warns("missing: 1 points", "--drop-missing")
	succeed(t, with(empty, "tier", "adopt", "--drop-missing")...).prints("1 segment given up")
	succeed(t, with(empty, "tier", "sync")...)
	succeed(t, with(empty, "verify")...)
}

func TestMisuseOfTierFlags(t *testing.T) {
	dir := newDir(t)
	for want, args := range map[string][]string{
		"sync or take-over":   {"tier"},
		"with --tier-bucket":  {"compact", "-d", dir, "--tier-warm-after", "1d"},
		"longer than":         {"compact", "-d", dir, "--tier-bucket", dir, "--tier-warm-after", "2d", "--tier-cold-after", "1d"},
		"needs --tier-mirror": {"compact", "-d", dir, "--tier-bucket", dir, "--tier-mirror-lag", "1m"},
		"than zero":           {"compact", "-d", dir, "--tier-bucket", dir, "--tier-mirror", "--tier-mirror-lag", "0"},
		"not both":            {"export", "-d", dir, "--replica", "--tier-bucket", dir},
		"not a folder":        {"export", "-d", dir, "--tier-bucket", "gs://bucket"},
		"AWS_ACCESS_KEY_ID":   {"export", "-d", dir, "--tier-bucket", "s3://user:hunter2@bucket"},
		"unknown parameter":   {"export", "-d", dir, "--tier-bucket", "s3://bucket?secret=hunter2"},
		"true nor false":      {"export", "-d", dir, "--tier-bucket", "s3://bucket?path-style=maybe"},
	} {
		if o := invoke(t, exitMisuse, "", args...).warns(want); strings.Contains(o.stderr, "hunter2") {
			t.Errorf("a secret is shown: %s", o.stderr)
		}
	}
}
