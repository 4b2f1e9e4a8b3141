//go:build unix

package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

var (
	long   = flag.Bool("long", false, "16 shards, more faults, and the limit of 10 s on resuming")
	logs   = flag.Bool("logs", false, "print the nodes' whole logs, down to level debug")
	binary string
)

func TestMain(m *testing.M) { os.Exit(project.WithCommand(&binary, m.Run)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const longWait = 2 * time.Minute

// eventually polls: another process has no event to wait on.
func eventually(t *testing.T, what string, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(longWait); ; time.Sleep(50 * time.Millisecond) {
		if err := try(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
	}
}

var taken sync.Map

// freeAddress is below the ports that the system hands out, so it stays free while its node is down.
func freeAddress() string {
	for {
		address := fmt.Sprint("127.0.0.1:", 20000+mathrand.IntN(10000))
		if l, err := net.Listen("tcp", address); err == nil {
			l.Close()
			if _, again := taken.LoadOrStore(address, true); !again {
				return address
			}
		}
	}
}

// node is one tsink serve.
type node struct {
	t                     *testing.T
	name, dir, http, peer string
	args                  []string
	cmd                   *exec.Cmd
}

func newNode(t *testing.T, root, name string) *node {
	n := &node{t: t, name: name, dir: filepath.Join(root, name), http: freeAddress(), peer: freeAddress()}
	n.args = []string{"serve", "-d", n.dir, "--listen", n.http, "--enable-admin-api", "--self-metrics=false", "--precision", "s"}
	if *logs {
		n.args = append(n.args, "--log-level", "debug")
	}
	t.Cleanup(func() {
		n.kill()
		if log := n.log(); *logs {
			t.Logf("the log of %s:\n%s", name, log)
		} else if t.Failed() {
			t.Logf("the log of %s ends:\n%s", name, log[max(0, len(log)-6000):])
		}
	})
	return n
}

func (n *node) start() {
	log, err := os.OpenFile(n.dir+".log", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(n.t, err)
	defer log.Close()
	n.cmd = exec.Command(binary, n.args...)
	n.cmd.Stderr = log
	must(n.t, n.cmd.Start())
}

func (n *node) log() string {
	text, _ := os.ReadFile(n.dir + ".log") // missing if it never started
	return string(text)
}

func (n *node) signal(s syscall.Signal) { must(n.t, n.cmd.Process.Signal(s)) }

func (n *node) kill() {
	if n.cmd != nil {
		_ = n.cmd.Process.Kill() // it may have ended
		_ = n.cmd.Wait()
		n.cmd = nil
	}
}

// do returns the body of a success, and any other answer as an error.
func (n *node) do(ctx context.Context, target, key, body string) ([]byte, error) {
	method := http.MethodPost
	if strings.Contains(target, "/status/") || target == "/ready" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+n.http+target, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Idempotency-Key", key)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s answers %d: %s", n.name, response.StatusCode, bytes.TrimSpace(answer))
	}
	return answer, err
}

// command runs tsink cluster against the node.
func (n *node) command(args ...string) string {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), longWait)
	defer cancel()
	output, err := exec.CommandContext(ctx, binary, slices.Concat([]string{"cluster"}, args, []string{"--url", n.http})...).CombinedOutput()
	if err != nil {
		n.t.Fatalf("cluster %v: %v\n%s", args, err, output)
	}
	return string(output)
}

type status struct {
	Problems []string
	Change   any
	Nodes    []struct {
		Name   string
		Outbox int64 `json:"outbox_bytes"`
	}
}

// expect returns the node's status as an error unless it is good.
func (n *node) expect(good func(status) bool) error {
	var answer struct{ Data status }
	body, err := n.do(n.t.Context(), "/api/v1/status/cluster", "", "")
	if err == nil && (json.Unmarshal(body, &answer) != nil || !good(answer.Data)) {
		err = fmt.Errorf("%s", body)
	}
	return err
}

func (n *node) well() error {
	return n.expect(func(s status) bool { return len(s.Problems) == 0 && s.Change == nil })
}

func (n *node) hasNoHints() error {
	return n.expect(func(s status) bool {
		for _, peer := range s.Nodes {
			if peer.Name == n.name {
				return peer.Outbox == 0
			}
		}
		return false
	})
}

// fleet is three founders, and any nodes that came later. Each reaches each other one only
// through a link of the test's.
type fleet struct {
	t     *testing.T
	root  string
	nodes []*node
	links []*link
}

func newFleet(t *testing.T) *fleet {
	f := &fleet{t: t, root: t.TempDir()}
	must(t, os.WriteFile(filepath.Join(f.root, "token"), []byte(rand.Text()+rand.Text()), 0o600))
	for _, name := range []string{"n1", "n2", "n3"} {
		f.nodes = append(f.nodes, newNode(t, f.root, name))
	}
	for _, n := range f.nodes {
		f.launch(n)
	}
	f.settle()
	return f
}

func (f *fleet) launch(n *node) {
	var peers []string
	for _, other := range f.nodes {
		if other == n {
			peers = append(peers, n.peer)
		} else {
			l := newLink(f.t, n, other)
			peers, f.links = append(peers, l.address()), append(f.links, l)
		}
	}
	shards := "4"
	if *long {
		shards = "16"
	}
	// What it advertises leads nowhere, or its peers would find a way round their links.
	nowhere := newLink(f.t, nil, nil)
	nowhere.cut(true)
	n.args = append(n.args, "--cluster-node", n.name, "--cluster-listen", n.peer, "--cluster-advertise", nowhere.address(),
		"--cluster-peers", strings.Join(peers, ","), "--cluster-token-file", filepath.Join(f.root, "token"),
		"--cluster-shards", shards, "--cluster-check-interval", "3s")
	n.start()
}

func (f *fleet) settle() {
	f.t.Helper()
	for _, n := range f.nodes {
		eventually(f.t, n.name+" is well", n.well)
	}
}

func (f *fleet) without(lost *node) []*node {
	return slices.DeleteFunc(slices.Clone(f.nodes), func(n *node) bool { return n == lost })
}

func (f *fleet) isolate(n *node, cut bool) {
	for _, l := range f.links {
		if l.from == n || l.to == n {
			l.cut(cut)
		}
	}
}
