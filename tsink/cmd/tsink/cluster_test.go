package main

import (
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestAStoreIsBroughtIntoAClusterWithItsAccounts(t *testing.T) {
	dir, snapshots := newDir(t), t.TempDir()
	invoke(t, 0, readings, "import", "-d", dir, "-")
	succeed(t, "account", "create", "-d", dir, "grafana", "--role", "reader")
	token := writeFile(t, "admin.token", "an-admin-token-for-this-test-only\n")
	url, _ := serving(t, "-d", newDir(t), "--cluster-node", "solo", "--cluster-shards", "2", "--cluster-import", dir,
		"--enable-admin-api", "--snapshot-dir", snapshots, "--self-metrics=false", "--auth-admin-token-file", token)
	on := func(args ...string) []string { return append(args, "--url", url, "--token-file", token) }
	for deadline := time.Now().Add(time.Minute); !strings.Contains(succeed(t, on("account", "list")...).stdout, "grafana"); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the import did not end")
		}
	}
	succeed(t, on("export")...).is(succeed(t, "export", "-d", dir).stdout)
	succeed(t, on("cluster", "status")...).prints("2 shards, 1 replica of each", "solo  owner  up")
	succeed(t, on("cluster", "repair")...).prints("2 shards agree on 5 points")
	succeed(t, on("cluster", "snapshot", "monday")...).prints(filepath.Join(snapshots, "monday"))
	succeed(t, "verify", "-d", filepath.Join(snapshots, "monday", "shard-0001")).prints("ok:")
	fail(t, on("cluster", "leave", "solo")...).warns("0 nodes cannot hold 1 replicas")
	fail(t, on("cluster", "join", "ghost")...).warns(`no node "ghost" is running`)
}

func TestClusterFlagsThatCannotWorkAreRefused(t *testing.T) {
	invoke(t, exitMisuse, "", "serve", "-d", newDir(t), "--cluster-replicas", "2").warns("needs --cluster-node")
	invoke(t, exitMisuse, "", "serve", "-d", newDir(t), "--cluster-node", "a", "--disk-limit", "1GiB").warns("not supported in a cluster")
	url, _ := serving(t, "-d", newDir(t), "--enable-admin-api")
	fail(t, "cluster", "status", "--url", url).warns("no node of a cluster")
	fail(t, "cluster", "repair", "--url", url).warns("no node of a cluster")
}
