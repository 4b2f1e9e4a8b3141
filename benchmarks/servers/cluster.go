package servers

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// RunCluster is Run for three nodes of the tsink at path, with mutual TLS and, but for flags,
// their defaults. It returns the CPU time of all three.
func RunCluster(ctx context.Context, path, dir string, use func([]*Server) error, flags ...string) (cpu time.Duration, err error) {
	const size = 3
	var peers []string
	for range size {
		free, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return 0, err
		}
		peers = append(peers, free.Addr().String())
		free.Close()
	}
	token := filepath.Join(dir, "token")
	if err := errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(token, []byte(rand.Text()+rand.Text()), 0o600)); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var running sync.WaitGroup
	ready, done := make(chan *Server, size), make(chan struct{})
	took, faults := make([]time.Duration, size), make([]error, size)
	for i := range size {
		name := fmt.Sprint("n", i+1)
		command := Tsink(path, true).With("--cluster-node", name, "--cluster-listen", peers[i],
			"--cluster-peers", strings.Join(peers, ","), "--cluster-token-file", token).With(flags...)
		running.Go(func() {
			took[i], faults[i] = Run(ctx, command, filepath.Join(dir, name), func(s *Server) error {
				if err := s.awaitWell(); err != nil {
					return err
				}
				ready <- s
				<-done
				return nil
			})
			if faults[i] != nil {
				cancel()
			}
		})
	}
	var nodes []*Server
	for len(nodes) < size && ctx.Err() == nil {
		select {
		case s := <-ready:
			nodes = append(nodes, s)
		case <-ctx.Done():
		}
	}
	if err = ctx.Err(); err == nil {
		err = use(nodes)
	}
	close(done)
	running.Wait()
	return took[0] + took[1] + took[2], errors.Join(err, errors.Join(faults...))
}

func (s *Server) awaitWell() error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if status, err := s.do(http.MethodGet, "/api/v1/status/cluster", nil); err != nil || bytes.Contains(status, []byte(`"problems":[]`)) {
			return err
		}
	}
	return errors.New("the cluster did not become healthy")
}

// Spread sends a load with its senders dealt out to some servers, and returns once each of
// them answers queries with all of it.
func Spread(l *Load, nodes []*Server) error {
	faults := make([]error, len(l.requests))
	var senders sync.WaitGroup
	for i := range l.requests {
		senders.Go(func() { faults[i] = nodes[i%len(nodes)].Apart(1).Write(&Load{requests: l.requests[i : i+1]}) })
	}
	senders.Wait()
	for _, s := range nodes {
		_, err := s.Range("up", l.Last, l.Last, time.Second)
		faults = append(faults, err)
	}
	return errors.Join(faults...)
}
