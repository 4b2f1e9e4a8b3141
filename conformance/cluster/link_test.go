//go:build unix

package cluster

import (
	"net"
	"sync"
	"testing"
)

// link is a TCP proxy from one node to another. While it is cut nothing passes and nothing
// is closed, as on a network that loses every packet; what was sent arrives when it heals.
type link struct {
	from, to *node
	listener net.Listener

	mu          sync.Mutex
	changed     *sync.Cond
	down, ended bool
}

func newLink(t *testing.T, from, to *node) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	l := &link{from: from, to: to, listener: listener}
	l.changed = sync.NewCond(&l.mu)
	t.Cleanup(func() {
		listener.Close()
		l.set(&l.ended, true)
	})
	go func() {
		for {
			in, err := listener.Accept()
			if err != nil {
				return
			}
			go l.carry(in)
		}
	}()
	return l
}

func (l *link) address() string { return l.listener.Addr().String() }
func (l *link) cut(down bool)   { l.set(&l.down, down) }

func (l *link) set(flag *bool, to bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*flag = to
	l.changed.Broadcast()
}

// passes waits until the link is up, and reports false if the test has ended.
func (l *link) passes() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.down && !l.ended {
		l.changed.Wait()
	}
	return !l.ended
}

func (l *link) carry(in net.Conn) {
	defer in.Close()
	if !l.passes() { // one that leads nowhere is never up
		return
	}
	out, err := net.Dial("tcp", l.to.peer)
	if err != nil {
		return
	}
	go l.pump(in, out)
	l.pump(out, in)
}

func (l *link) pump(to, from net.Conn) {
	defer to.Close()
	for buf := make([]byte, 32<<10); ; {
		n, readErr := from.Read(buf)
		if !l.passes() {
			return
		}
		if _, err := to.Write(buf[:n]); err != nil || readErr != nil {
			return
		}
	}
}
