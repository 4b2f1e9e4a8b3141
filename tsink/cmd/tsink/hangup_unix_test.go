//go:build unix

package main

import (
	"bufio"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestSIGHUPRotatesTheTokens(t *testing.T) {
	tokens := writeFile(t, "admin.token", adminToken)
	child := exec.Command(os.Args[0], "serve", "-d", newDir(t), "--listen", "127.0.0.1:0", "--auth-admin-token-file", tokens, "--auth-overlap", "0s")
	child.Env = append(os.Environ(), asCommand+"=1")
	lines := bufio.NewScanner(check(child.StderrPipe()))
	must(child.Start())
	defer func() { _, _ = child.Process.Kill(), child.Wait() }()
	await := func(part string) string {
		t.Helper()
		for lines.Scan() {
			if _, rest, ok := strings.Cut(lines.Text(), part); ok {
				return rest
			}
		}
		t.Fatalf("the server ended before %q", part)
		return ""
	}
	url := await("serving on ")
	t.Setenv("TSINK_TOKEN", adminToken)

	must(os.WriteFile(tokens, nil, 0o600))
	must(child.Process.Signal(syscall.SIGHUP))
	await("old secrets stay in force")
	succeed(t, "stats", "--url", url)

	must(os.WriteFile(tokens, []byte("another-admin-token-for-tests"), 0o600))
	must(child.Process.Signal(syscall.SIGHUP))
	await("reloaded the secrets")
	fail(t, "stats", "--url", url).warns("401")
	succeed(t, "stats", "--url", url, "--token-file", tokens)
}
