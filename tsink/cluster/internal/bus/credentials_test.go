package bus

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tsink/tsink-go/tsink/cluster/internal/testca"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var quiet = slog.New(slog.DiscardHandler)

// meet reports whether two nodes accept each other, whichever of them dials.
func meet(t *testing.T, a, b *tls.Config) bool {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	dial := func(from, to *tls.Config) bool {
		out, err := net.Dial("tcp", listener.Addr().String())
		check(t, err)
		defer out.Close()
		in, err := listener.Accept()
		check(t, err)
		defer in.Close()
		accepted := make(chan error)
		go func() { accepted <- tls.Server(in, to).Handshake() }()
		return errors.Join(tls.Client(out, from).Handshake(), <-accepted) == nil
	}
	forth, back := dial(a, b), dial(b, a)
	if forth != back {
		t.Error("it depends on who dials")
	}
	return forth
}

// rotate takes two nodes through a change of secret. install makes a node present the first
// of some secrets, and accept all of them.
func rotate(t *testing.T, install func(dir string, secrets ...byte) Credentials) {
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	var nodes []*tls.Config
	for _, dir := range dirs {
		config, err := install(dir, 0).peerTLS(quiet)
		check(t, err)
		nodes = append(nodes, config)
	}
	for _, secrets := range [][]byte{{0, 1}, {1, 0}, {1}} {
		for i := range 2 {
			if install(dirs[i], secrets...); !meet(t, nodes[0], nodes[1]) {
				t.Errorf("the nodes part once node %d has %v", i, secrets)
			}
		}
	}
	if meet(t, nodes[0], nodes[2]) {
		t.Error("the retired secret is still taken")
	}
	files, _ := filepath.Glob(filepath.Join(dirs[0], "*"))
	for _, file := range files {
		check(t, os.WriteFile(file, []byte("short"), 0o600))
	}
	if !meet(t, nodes[0], nodes[1]) {
		t.Error("a bad file ended the good credentials")
	}
}

func TestTokensRotateWithoutAGap(t *testing.T) {
	rotate(t, func(dir string, secrets ...byte) Credentials {
		c, text := Credentials{Token: filepath.Join(dir, "token")}, ""
		for _, s := range secrets {
			text += strings.Repeat("ab"[s:s+1], minTokenBytes) + "\n"
		}
		check(t, os.WriteFile(c.Token, []byte(text), 0o600))
		return c
	})
}

func TestCertificatesRotateWithoutAGap(t *testing.T) {
	rotate(t, func(dir string, secrets ...byte) Credentials {
		cert, key, ca, err := testca.Install(dir, secrets...)
		check(t, err)
		return Credentials{Cert: cert, Key: key, CA: ca}
	})
}

// route only fills in options, so nothing here listens or dials.
func TestAddressesBeyondLoopbackNeedCredentials(t *testing.T) {
	const local = "127.0.0.1:6222"
	for _, o := range []Options{
		{Listen: ":6222", Peers: []string{local}},
		{Listen: local, Advertise: "node.invalid:6222", Peers: []string{local}},
		{Listen: local, Peers: []string{local, "peer.invalid:6222"}},
	} {
		if err := route(new(server.Options), o); err == nil || !strings.Contains(err.Error(), "beyond loopback") {
			t.Errorf("%+v: %v", o, err)
		}
	}
	check(t, route(new(server.Options), Options{Listen: local, Peers: []string{"[::1]:6223", "localhost:6224"}}))
}
