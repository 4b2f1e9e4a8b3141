package cluster

import (
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	// relayTimeout is how long a producer leaves an entry to a relay.
	relayTimeout = time.Second
	maxShared    = 256 // entries in one message
)

// relay puts the writes that several nodes have for one shard into one message of its log,
// since a message costs its syncs whatever it holds. Nothing rests on a relay: it may drop
// or delay an entry, which its producer then sends to the log itself.
type relay struct {
	node  *Node
	shard int
	wake  signal

	mu    sync.Mutex
	queue []relayed
}

type relayed struct {
	wire.Fragment
	rows int
	came time.Time
}

// relayOf returns the node to which all hand a shard's writes, if they see the same owners alive.
func (n *Node) relayOf(l *layout.Layout, shard int) (node string, ok bool) {
	for _, node := range l.Owners(shard) {
		if n.peers.alive(node) && n.peers.silence(node) < suspectAfter {
			return node, true
		}
	}
	return "", false
}

// handOver gives the result of wire.HandOver to a node's relay.
func (n *Node) handOver(node string, shard int, message []byte) error {
	if node == n.config.Node {
		n.relays[shard].accept(message)
		return nil
	}
	if err := n.bus.Conn.Publish(n.subject("relay", node, shard), message); err != nil {
		return unavailable("NATS is out of reach (%v)", err)
	}
	return nil
}

func (n *Node) listenToProducers() error {
	return n.listenByShard(n.subject("relay", n.config.Node), func(shard int, message []byte) { n.relays[shard].accept(message) })
}

// listenByShard subscribes to the subjects that add a shard's number to prefix.
func (n *Node) listenByShard(prefix string, receive func(shard int, message []byte)) error {
	_, err := n.bus.Conn.Subscribe(prefix+".*", func(m *nats.Msg) {
		if shard, err := strconv.Atoi(m.Subject[len(prefix)+1:]); err == nil && shard >= 0 && shard < len(n.producers) {
			receive(shard, m.Data)
		}
	})
	return err
}

func (r *relay) accept(message []byte) {
	f, rows, err := wire.ParseHandOver(message)
	if err != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// A producer has one entry under way, so one that is still here has been given up.
	r.queue = slices.DeleteFunc(r.queue, func(old relayed) bool { return old.Sender == f.Sender })
	r.queue = append(r.queue, relayed{f, rows, time.Now()})
	r.wake.raise()
}

func (r *relay) waiting() (callers, rows int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.queue {
		rows += min(e.rows, enoughRows)
	}
	return len(r.queue), rows
}

func (r *relay) run() {
	n := r.node
	var batch batchWaiter
	for batch.await(n.ctx, r.wake, r.waiting) {
		if fragments := r.take(); len(fragments) > 0 {
			l, started := n.layout(), time.Now()
			if l.Logs[r.shard].Ready {
				_ = n.appendToLog(l, r.shard, wire.LogMessage.Message(fragments...), relayTimeout) // the producers will see
			}
			later, _ := r.waiting()
			batch.record(len(fragments)+later, time.Since(started))
		}
	}
}

func (r *relay) take() (fragments []wire.Fragment) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queue = slices.DeleteFunc(r.queue, func(e relayed) bool { return time.Since(e.came) > relayTimeout })
	packed, unpacked := 0, 0
	for i, e := range r.queue {
		packed, unpacked = packed+len(e.Data), unpacked+wire.EntrySize(e.Data)
		if i > 0 && (i == maxShared || packed > wire.FragmentBytes || unpacked > entryBytes) {
			break
		}
		fragments = append(fragments, e.Fragment)
	}
	r.queue = slices.Delete(r.queue, 0, len(fragments))
	return fragments
}
