package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// errGap means that the stream does not have the next message: it is trimmed or damaged.
var errGap = errors.New("the log does not go on from this replica's position")

// A gap must last this long before a peer is copied, and before the log is given up.
const (
	copyAfter  = time.Second
	renewAfter = 10 * time.Second
)

// follower is the state of the goroutine that applies the log.
//
// It uses no JetStream consumer, whose maintenance after a failure would hold writes up. The
// stream republishes each message that it commits, and what does not arrive that way is
// fetched from its leader by sequence.
type follower struct {
	feed      chan *nats.Msg
	gapSince  time.Time
	stopCheck context.CancelFunc
}

func (r *replica) follow() {
	n := r.node
	r.follower = follower{feed: make(chan *nats.Msg, 64), stopCheck: func() {}}
	sub, err := n.bus.Conn.Subscribe(n.subject("feed", r.shard, "*"), func(m *nats.Msg) {
		select {
		case r.follower.feed <- m:
		default: // it will be fetched
		}
	})
	if err != nil { // the connection is closed
		return
	}
	defer func() { _ = sub.Unsubscribe() }()
	for last := ""; r.ctx.Err() == nil; {
		text := ""
		if err := r.step(); err != nil && r.ctx.Err() == nil {
			if text = err.Error(); text != last && !errors.Is(err, tsink.ErrUnavailable) && !errors.Is(err, errGap) {
				n.log.Warn("a replica is held up", "shard", r.shard, "err", err)
			}
			sched.Sleep(r.ctx, 2*retryPause)
		}
		if text != last {
			r.change(func(s *replicaReport) { s.Error = text })
			last = text
		}
	}
}

// step does the next thing that the replica needs.
func (r *replica) step() error {
	log := r.node.layout().Logs[r.shard]
	r.mu.Lock()
	engine, state, resync := r.engine, r.state, r.resync
	r.mu.Unlock()
	if engine == nil {
		return r.recover(log)
	}
	if state.Applied.Epoch < log.Epoch && state.Stopped != log.Epoch {
		r.change(func(s *replicaReport) { s.Stopped = log.Epoch })
	}
	switch at := state.Applied; {
	case resync != nil:
		return r.copyFromPeer(*resync, wire.Position{Epoch: log.Epoch})
	case at.Epoch > log.Epoch || !log.Ready:
		r.wake.wait(r.ctx, time.Second)
		return nil
	case at.Epoch == log.Epoch:
		return r.recoverGap(r.advance(at))
	case at != log.Base:
		return r.copyFromPeer(resyncRequest{reason: "the log was replaced while it was behind"}, wire.Position{Epoch: log.Epoch})
	}
	if err := engine.Begin(r.ctx, log.Epoch); err != nil {
		return err
	}
	r.change(func(s *replicaReport) { s.Applied = engine.Position() })
	return nil
}

// recover opens the engine. One that is damaged stays as it is until a copy is at hand.
func (r *replica) recover(log layout.Log) error {
	err := r.openEngine()
	if err == nil {
		return nil
	}
	r.change(func(s *replicaReport) { s.Stopped, s.Applied, s.Durable = log.Epoch, wire.Position{}, wire.Position{} })
	if errors.Is(err, tsink.ErrCorrupt) || errors.Is(err, tsink.ErrNotStore) {
		if r.copyFromPeer(resyncRequest{reason: err.Error()}, wire.Position{Epoch: log.Epoch}) == nil {
			return nil
		}
	}
	sched.Sleep(r.ctx, time.Second)
	return err
}

// advance applies what has come, or waits a little for it.
func (r *replica) advance(at wire.Position) error {
	r.mu.Lock()
	wanted := r.wanted
	r.mu.Unlock()
	behind, timeout, wake := wanted.Epoch == at.Epoch && wanted.Seq > at.Seq, time.Second, r.wake
	if behind { // most likely it is on its way
		timeout, wake = 50*time.Millisecond, nil
	}
	select {
	case m := <-r.follower.feed:
		return r.receive(m, at)
	case <-time.After(timeout):
		if behind {
			return r.fetchUpTo(wanted.Seq)
		}
	case <-wake:
	case <-r.ctx.Done():
	}
	return nil
}

func (r *replica) receive(m *nats.Msg, applied wire.Position) error {
	var at wire.Position
	at.Epoch, _ = strconv.ParseUint(m.Subject[strings.LastIndexByte(m.Subject, '.')+1:], 10, 64)
	at.Seq, _ = strconv.ParseUint(m.Header.Get(jetstream.SequenceHeader), 10, 64)
	stamp, err := time.Parse(time.RFC3339Nano, m.Header.Get(jetstream.TimeStampHeaer))
	if at.Time = stamp.UnixNano(); err != nil || at.Epoch != applied.Epoch {
		return nil
	}
	if at.Seq <= applied.Seq {
		if at.Time > applied.Time {
			r.node.renewLog(r.shard, at.Epoch, "its stream has used a sequence twice")
		}
		return nil
	}
	r.want(at)
	if err := r.fetchUpTo(at.Seq - 1); err != nil || r.interrupted(at.Epoch) {
		return err
	}
	return r.apply(at, m.Data)
}

// interrupted reports whether step has something more pressing to do.
func (r *replica) interrupted(epoch uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.resync != nil || r.node.layout().Logs[r.shard].Epoch != epoch
}

func (r *replica) fetchUpTo(seq uint64) error {
	for at := r.engine.Position(); at.Seq < seq && !r.interrupted(at.Epoch); at = r.engine.Position() {
		next, data, err := r.node.fetch(r.ctx, r.shard, at.Epoch, at.Seq+1)
		if err == nil {
			err = r.apply(next, data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) fetch(ctx context.Context, shard int, epoch, seq uint64) (wire.Position, []byte, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var answer struct {
		Error   *jetstream.APIError
		Message struct {
			Data []byte
			Time time.Time
		}
	}
	m, err := n.bus.Conn.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET."+n.streamName(shard, epoch), fmt.Appendf(nil, `{"seq":%d}`, seq))
	if err == nil {
		err = json.Unmarshal(m.Data, &answer)
	}
	if err == nil && answer.Error != nil {
		if err = answer.Error; answer.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound {
			return wire.Position{}, nil, errGap
		}
	}
	if err != nil {
		return wire.Position{}, nil, unavailable("the log of shard %d does not answer (%v)", shard, err)
	}
	return wire.Position{Epoch: epoch, Seq: seq, Time: answer.Message.Time.UnixNano()}, answer.Message.Data, nil
}

func (r *replica) apply(at wire.Position, message []byte) error {
	n, engine := r.node, r.engine
	fragments, err := wire.LogMessage.Fragments(message)
	if errors.Is(err, tsink.ErrCorrupt) {
		return fmt.Errorf("%w: %w", errGap, err)
	} else if err != nil {
		return err
	}
	effect, err := engine.Apply(r.ctx, at, fragments)
	if err != nil {
		return err
	}
	r.follower.gapSince = time.Time{}
	if effect.Check != nil {
		r.startCheck(engine, at, *effect.Check)
	}
	r.change(func(s *replicaReport) { s.Applied, r.unchecked = at, engine.Unchecked() })
	for producer, result := range effect.ApplyResults {
		n.sendResult(producer, r.shard, result)
	}
	return nil
}

// recoverGap gets past a lasting gap: from a peer that is past it, or else, as then no owner has
// vouched for what is missing, by a new log.
func (r *replica) recoverGap(err error) error {
	n, f := r.node, &r.follower
	if !errors.Is(err, errGap) {
		return err
	}
	if f.gapSince.IsZero() {
		f.gapSince = time.Now()
	}
	at, lasted := r.engine.Position(), time.Since(f.gapSince)
	past := wire.Position{Epoch: at.Epoch, Seq: at.Seq + 1}
	if lasted > copyAfter && r.source(nil, past) != "" {
		f.gapSince = time.Time{}
		return r.copyFromPeer(resyncRequest{reason: err.Error()}, past)
	}
	mayBePast := func(owner string) bool {
		peer, ok := n.peers.replica(owner, r.shard)
		return !ok || peer.State == stateOpening || peer.State == stateCopying
	}
	if lasted > renewAfter && !slices.ContainsFunc(n.layout().Owners(r.shard), mayBePast) {
		n.renewLog(r.shard, at.Epoch, "its stream has a gap that no owner is past")
	}
	return err
}
