// Package s3test runs a real S3 server, versitygw, on the loopback address for a test.
package s3test

import (
	"cmp"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tiering/s3"
)

// Start starts a server that ends with the test, and returns the way to its one empty
// bucket. The program is TSINK_VERSITYGW, or versitygw on the PATH. Without it the test
// is skipped, or fails if CI is true.
func Start(t testing.TB) s3.Config {
	t.Helper()
	program, err := exec.LookPath(cmp.Or(os.Getenv("TSINK_VERSITYGW"), "versitygw"))
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("CI needs an S3 server; `make s3-server` installs one: %v", err)
	} else if err != nil {
		t.Skipf("no S3 server; `make s3-server` installs one: %v", err)
	}
	c := s3.Config{Bucket: "test", Region: "us-east-1", PathStyle: true, AccessKey: "test-access", SecretKey: "test-secret"}
	root := t.TempDir()
	for _, dir := range []string{"data/" + c.Bucket, "meta"} {
		if err := os.MkdirAll(filepath.Join(root, dir), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	address := freeAddress(t)
	c.Endpoint = "http://" + address
	// A sidecar folder, because not every file system has extended attributes.
	cmd := exec.Command(program, "--port", address, "--access", c.AccessKey, "--secret", c.SecretKey, "--quiet",
		"posix", "--sidecar", filepath.Join(root, "meta"), filepath.Join(root, "data"))
	var output strings.Builder
	cmd.Stdout, cmd.Stderr, cmd.Env = &output, &output, []string{}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // it is killed
		close(exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // unless it has ended
		<-exited
	})
	for deadline := time.After(time.Minute); ; {
		if conn, err := net.Dial("tcp", address); err == nil {
			_ = conn.Close() // nothing was sent
			return c
		}
		select {
		case <-exited:
			t.Fatalf("the S3 server ended: %s", output.String())
		case <-deadline:
			t.Fatal("the S3 server does not listen")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func freeAddress(t testing.TB) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}
