package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

const (
	// entryBytes is the size at which a producer stops adding requests to an entry.
	entryBytes = 4 << 20
	retryPause = 100 * time.Millisecond
	// electionTime is longer than JetStream takes to replace a leader, which is 4 to 9 seconds.
	electionTime = 15 * time.Second
	// stuckAfter is how long a log may fail, with every node up, before it is replaced.
	stuckAfter = time.Minute
)

// job is parts that are to go into one entry.
type job struct {
	op    wire.Op
	parts []wire.Part
	rows  int // if known

	ctx      context.Context
	producer *producer
	done     chan struct{}
	// Once done:
	at       wire.Position
	outcomes []wire.Outcome
	err      error
}

func newJob(op wire.Op, parts ...wire.Part) *job {
	return &job{op: op, parts: parts, done: make(chan struct{})}
}

func (j *job) wait() error {
	select {
	case <-j.done:
		return j.err
	case <-j.ctx.Done():
		return j.producer.lastError()
	}
}

// producer is this node's way into one shard's log. It has one entry under way at a time,
// and the requests that come meanwhile share the next, and so its syncs.
//
// It sends an entry until an owner's result comes. Replicas drop repeats by the entry's
// number, which unlike JetStream's own window has no time limit and outlives the stream.
type producer struct {
	node    *Node
	shard   int
	results chan wire.ApplyResult
	wake    signal
	failure atomic.Pointer[error] // of the last attempt

	mu    sync.Mutex
	queue []*job

	// Of run's goroutine:
	number       uint64
	last         wire.Position
	failingSince time.Time
	missing      int // how often in a row JetStream has denied having the stream
}

func newProducer(n *Node, shard int) *producer {
	return &producer{node: n, shard: shard, results: make(chan wire.ApplyResult, 64), wake: newSignal()}
}

func (p *producer) submit(ctx context.Context, j *job) {
	j.ctx, j.producer = ctx, p
	p.mu.Lock()
	p.queue = append(p.queue, j)
	p.mu.Unlock()
	p.wake.raise()
}

// do takes an entry without rows through the log, and returns its position.
func (p *producer) do(ctx context.Context, op wire.Op, parts ...wire.Part) (wire.Position, error) {
	ctx, cancel := p.node.bound(ctx)
	defer cancel()
	j := newJob(op, parts...)
	p.submit(ctx, j)
	if err := j.wait(); err != nil {
		return wire.Position{}, err
	}
	return j.at, nil
}

func (p *producer) lastError() error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return unavailable("shard %d did not answer in time", p.shard)
}

func (p *producer) run() {
	var batch batchWaiter
	for batch.await(p.node.ctx, p.wake, p.waiting) {
		entry, jobs := p.take()
		if len(jobs) == 0 {
			continue
		}
		var outcomes []wire.Outcome
		started := time.Now()
		result, err := p.send(entry, jobs)
		if err == nil {
			outcomes, err = result.Unpack(len(entry.Parts))
		}
		later, _ := p.waiting()
		batch.record(len(jobs)+later, time.Since(started))
		for _, j := range jobs {
			if j.at, j.err = result.At, err; err == nil {
				j.outcomes, outcomes = outcomes[:len(j.parts)], outcomes[len(j.parts):]
			}
			close(j.done)
		}
	}
}

func (p *producer) waiting() (callers, rows int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := 0; i < len(p.queue) && rows < enoughRows; i++ {
		rows += p.queue[i].rows
	}
	return len(p.queue), rows
}

// take joins the waiting writes, or takes one other job. Barriers ride along with any.
func (p *producer) take() (entry wire.Entry, jobs []*job) {
	p.mu.Lock()
	defer p.mu.Unlock()
	entry.Op = wire.Barrier
	size, taken := 0, 0
	for _, j := range p.queue {
		alone := entry.Op == wire.Barrier
		if j.op != wire.Barrier && !alone && (j.op != wire.Write || entry.Op != wire.Write || int64(size) >= min(entryBytes, p.node.config.LogBytes/4)) {
			break
		}
		if taken++; j.ctx.Err() != nil {
			continue
		}
		if jobs = append(jobs, j); alone {
			entry.Op = j.op
		}
		for _, part := range j.parts {
			entry.Parts, size = append(entry.Parts, part), size+len(part.Data)
		}
	}
	p.queue = slices.Delete(p.queue, 0, taken)
	return entry, jobs
}

// send returns the result of an entry, or an error once nobody waits for it.
func (p *producer) send(entry wire.Entry, jobs []*job) (wire.ApplyResult, error) {
	p.number++
	messages := entry.Messages(p.node.boot, p.number)
	shared := entry.Op == wire.Write && len(messages) == 1 && p.failure.Load() == nil
	for ; slices.ContainsFunc(jobs, func(j *job) bool { return j.ctx.Err() == nil }); shared = false {
		l := p.node.layout()
		var err error
		timeout := 3 * time.Second
		if relay, ok := p.node.relayOf(l, p.shard); ok && shared && l.Logs[p.shard].Ready {
			rows := 0
			for _, j := range jobs {
				rows += j.rows
			}
			timeout, err = relayTimeout, p.node.handOver(relay, p.shard, wire.HandOver(messages[0], rows))
		} else {
			err = p.publish(l, messages)
		}
		if err != nil {
			timeout = retryPause // an earlier attempt may have got through
		} else {
			err = unavailable("no owner of shard %d has applied its log (owners: %s)", p.shard, strings.Join(l.Owners(p.shard), ", "))
		}
		result, ok := p.await(timeout)
		if ok && result.At.Compare(p.last) > 0 {
			p.last, p.failingSince, p.missing = result.At, time.Time{}, 0
			p.failure.Store(nil)
			return result, nil
		} else if ok {
			p.node.renewLog(p.shard, result.At.Epoch, "its sequence went back")
		}
		p.failure.Store(&err)
	}
	return wire.ApplyResult{}, p.lastError()
}

func (p *producer) await(timeout time.Duration) (wire.ApplyResult, bool) {
	for expired := time.After(timeout); ; {
		select {
		case v := <-p.results:
			if v.Number == p.number {
				return v, true
			}
		case <-expired:
			return wire.ApplyResult{}, false
		case <-p.node.ctx.Done():
			return wire.ApplyResult{}, false
		}
	}
}

// streamFull is JetStream's code for a message that its store refused.
const streamFull jetstream.ErrorCode = 10077

func (p *producer) publish(l *layout.Layout, messages [][]byte) error {
	n, log := p.node, l.Logs[p.shard]
	if len(l.Ring) == 0 {
		return unavailable("the cluster is waiting for its founders: %d of %d have come", len(storing(l)), l.Founders)
	} else if !log.Ready {
		return unavailable("shard %d is waiting for a new log, which needs all its owners", p.shard)
	}
	// What was sent to a leader that has fallen silent is lost, so it is soon sent again.
	timeout := 2 * time.Second
	if n.hasSuspectPeer(l, electionTime) {
		timeout = 500 * time.Millisecond
	}
	for _, message := range messages {
		err := n.appendToLog(l, p.shard, message, timeout)
		if apiErr, ok := errors.AsType[*jetstream.APIError](err); ok && apiErr.ErrorCode == streamFull {
			return fmt.Errorf("%w: the log of shard %d is full: %s", tsink.ErrOverloaded, p.shard, apiErr.Description)
		} else if errors.Is(err, tsink.ErrUnavailable) {
			p.failingSince = time.Time{}
			return err
		} else if err != nil {
			p.renewIfLost(l)
			return unavailable("no quorum: the log of shard %d does not acknowledge (%v)", p.shard, err)
		}
	}
	p.failingSince, p.missing = time.Time{}, 0
	return nil
}

// appendToLog sends nothing from a node that seems cut off. Its server may still lead the
// stream, and would keep each attempt; when the partition heals, JetStream takes those back
// one in two seconds, and only then catches the replica up.
func (n *Node) appendToLog(l *layout.Layout, shard int, message []byte, timeout time.Duration) error {
	if err := n.checkQuorum(suspectAfter); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(n.ctx, timeout)
	defer cancel()
	_, err := n.bus.JS.Publish(ctx, n.subject("log", shard, l.Logs[shard].Epoch), message, jetstream.WithRetryAttempts(0))
	return err
}

// renewIfLost replaces a log that is gone, or that stays down although no node is.
func (p *producer) renewIfLost(l *layout.Layout) {
	n, epoch := p.node, l.Logs[p.shard].Epoch
	if p.failingSince.IsZero() || n.hasSuspectPeer(l, math.MaxInt64) {
		p.failingSince = time.Now()
	}
	if n.hasSuspectPeer(l, electionTime) {
		return
	}
	ctx, cancel := context.WithTimeout(n.ctx, 2*retryPause)
	defer cancel()
	_, err := n.bus.JS.Stream(ctx, n.streamName(p.shard, epoch))
	if p.missing++; !errors.Is(err, jetstream.ErrStreamNotFound) {
		p.missing = 0
	}
	if p.missing >= 5 || time.Since(p.failingSince) > stuckAfter {
		p.failingSince, p.missing = time.Time{}, 0
		n.renewLog(p.shard, epoch, "its stream is gone, or has no leader")
	}
}

// sendResult may lose it, as the entry is then sent again.
func (n *Node) sendResult(producer uint64, shard int, v wire.ApplyResult) {
	if producer == n.boot {
		n.producers[shard].deliver(v)
		return
	}
	for _, message := range v.Messages(n.boot) {
		_ = n.bus.Conn.Publish(n.subject("verdict", producer, shard), message)
	}
}

func (n *Node) listenToResults() error {
	results := make([]wire.ApplyResults, len(n.producers))
	return n.listenByShard(n.subject("verdict", n.boot), func(shard int, message []byte) {
		if v, ok := results[shard].Receive(message); ok {
			n.producers[shard].deliver(v)
		}
	})
}

func (p *producer) deliver(v wire.ApplyResult) {
	select {
	case p.results <- v:
	default:
	}
}
