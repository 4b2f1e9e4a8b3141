package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const adminToken = "an-admin-token-for-tests"

func TestAccountsAndTenantsAreRunByCommand(t *testing.T) {
	tokens := writeFile(t, "admin.token", adminToken+"\n")
	url, _ := serving(t, "-d", newDir(t), "--auth-admin-token-file", tokens, "--self-metrics=false")
	admin := func(args ...string) outcome {
		t.Helper()
		return succeed(t, append(args, "--url", url, "--token-file", tokens)...)
	}
	fail(t, "export", "--url", url).warns("401")
	t.Setenv("TSINK_TOKEN", admin("account", "create", "agent", "--role", "editor", "--on", "acme", "--expires-in", "1d").stdout)
	admin("tenant", "set", "acme", "series-limit=4")
	invoke(t, 0, readings, "import", "--url", url, "--tenant", "acme", "-")
	invoke(t, exitFailure, "fifth value=1", "import", "--url", url, "--tenant", "acme", "-").warns("the tenant may have 4")
	succeed(t, "export", "--url", url, "--tenant", "acme").prints("room_temp")
	fail(t, "export", "--url", url).warns("account:agent lacks read:tenant/default")
	admin("export").is("")
	admin("tenant", "list").prints("acme", "series-limit=4")
	admin("decisions").prints(`"principal":"account:agent"`, `"allowed":false`)

	t.Setenv("TSINK_TENANT", "acme")
	next := admin("account", "rotate", "agent", "--overlap", "0").stdout
	fail(t, "export", "--url", url).warns("401")
	t.Setenv("TSINK_TOKEN", next)
	admin("account", "disable", "agent")
	fail(t, "export", "--url", url).warns("disabled")
	admin("account", "list").prints("agent", "editor", "acme", "disabled")
	admin("account", "enable", "agent")
	succeed(t, "export", "--url", url)

	t.Setenv("TSINK_TOKEN", adminToken)
	must(os.WriteFile(tokens, []byte("short"), 0o600))
	fail(t, "reload", "--url", url).warns("old secrets stay in force")
	must(os.WriteFile(tokens, []byte("another-admin-token-for-tests"), 0o600))
	succeed(t, "reload", "--url", url, "--overlap", "0")
	fail(t, "account", "list", "--url", url).warns("401")
	admin("account", "delete", "agent")
}

func TestAnAccountMadeInTheFolderGuardsTheServerAndSurvivesARestore(t *testing.T) {
	dir, snapshot, restored := storeOf(t, readings), newDir(t), newDir(t)
	fail(t, "account", "create", "-d", newDir(t), "grafana", "--role", "reader")
	token := succeed(t, "account", "create", "-d", dir, "grafana", "--role", "reader").stdout
	succeed(t, "snapshot", "-d", dir, snapshot)
	succeed(t, "restore", snapshot, "-d", restored)
	for name, content := range filesOf(restored) {
		if strings.Contains(content, strings.TrimSpace(token)[len("tsink_grafana_"):]) {
			t.Errorf("the token is in %s", filepath.Base(name))
		}
	}
	url, _ := serving(t, "-d", restored, "--self-metrics=false")
	fail(t, "export", "--url", url).warns("401")
	succeed(t, "export", "--url", url, "--token-file", writeFile(t, "token", token)).prints("room_temp")
	succeed(t, "account", "list", "-d", restored).prints("grafana", "reader", "default", "active")
	invoke(t, exitMisuse, "", "delete", "-d", dir, "--tenant", "acme", "--match", "room_temp").warns("--url")
}

func TestARoleThatMayBeMistypedIsPointedOut(t *testing.T) {
	dir := newDir(t)
	invoke(t, 0, "m value=1 1", "import", "-d", dir, "--format", "lp", "-")
	succeed(t, "account", "create", "-d", dir, "grafana", "--role", "raeder").prints("tsink_grafana_").warns(`"raeder" is not built in`)
}
