package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	mathrand "math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/bus"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/sched"
)

// The entries of a node's folder.
const (
	lockName     = "cluster.lock"
	nameName     = "cluster.node"
	layoutName   = "cluster.layout"
	shardsName   = "shards"
	outboxName   = "outbox"
	natsName     = "nats"
	incomingName = "incoming"
	outgoingName = "outgoing"
)

// Node is one member of a cluster.
type Node struct {
	config Config
	dir    string
	log    *slog.Logger
	fs     vfs.FS
	id     string // the cluster's
	boot   uint64 // tells this run from others; its producers go by it

	ctx     context.Context // ends with Close
	cancel  context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once

	lock      io.Closer
	bus       *bus.Bus
	service   *bus.Service
	layouts   *layout.Store
	outbox    *outbox
	producers []*producer
	relays    []*relay
	peers     peers
	offers    offers

	jobs                              *sched.Scheduler
	reconcileJob, beatJob, refreshJob *sched.Job

	ring  atomic.Pointer[ringSince]
	fault atomic.Pointer[error] // why the node takes no requests

	mu       sync.Mutex
	replicas map[int]*replica

	copySlot     *semaphore.Weighted // one shard is copied at a time
	copyLimiter  *rate.Limiter
	checkLimiter *rate.Limiter
	evacuated    time.Time // when the coordinator last asked JetStream to move its streams
}

var _ tsink.Store = (*Node)(nil)

// Open starts a node in dir, which must be missing, empty or this node's own. A node that
// has not met its cluster yet waits for a quorum until ctx ends; one that has, starts at once.
func Open(ctx context.Context, dir string, config Config) (*Node, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	n := &Node{
		config: config, log: config.Logger, fs: vfs.OS(), boot: newID(), replicas: map[int]*replica{},
		copySlot: semaphore.NewWeighted(1), copyLimiter: newLimiter(config.CopyRate), checkLimiter: newLimiter(config.CheckRate),
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.addJobs()
	err := n.claim(dir)
	if err == nil {
		err = n.start(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open cluster node %s in %s: %w", config.Node, dir, err), n.Close())
	}
	return n, nil
}

func newID() uint64 { return mathrand.Uint64() | 1 }

func (n *Node) path(elem ...string) string {
	return filepath.Join(append([]string{n.dir}, elem...)...)
}

// claim checks before it locks, so that a foreign folder is left as it was.
func (n *Node) claim(dir string) (err error) {
	if dir == "" {
		return fmt.Errorf("%w: no folder given", tsink.ErrInvalid)
	}
	if n.dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	if err := vfs.MkdirAll(n.fs, n.dir); err != nil {
		return err
	}
	names, err := n.fs.List(n.dir)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" || name[0] == '.' })
	if len(names) > 0 && !slices.Contains(names, lockName) {
		return fmt.Errorf("%w: the folder is neither empty nor a node's; a single-node store is brought in by an import", tsink.ErrNotStore)
	}
	if n.lock, err = n.fs.Lock(n.path(lockName), false); err != nil {
		return err
	}
	mine, file := nodeFile{n.config.Cluster, n.config.Node}, n.path(nameName)
	if !slices.Contains(names, nameName) {
		return vfs.Replace(n.fs, file, wire.NodeFile.Marshal(mine))
	}
	var owner nodeFile
	data, err := vfs.ReadFile(n.fs, file)
	if err == nil {
		err = wire.NodeFile.Unmarshal(file, data, &owner)
	}
	if err == nil && owner != mine {
		return fmt.Errorf("%w: the folder is that of node %.70q of cluster %.70q", tsink.ErrInvalid, owner.Node, owner.Cluster)
	}
	return err
}

// nodeFile says whose a folder is. Its version is that of the whole folder.
type nodeFile struct {
	Cluster string `json:"cluster"`
	Node    string `json:"node"`
}

func (n *Node) start(ctx context.Context) (err error) {
	c := &n.config
	known, err := layout.Read(n.path(layoutName))
	if err == nil && known != nil {
		err = n.checkMembership(known) // before NATS starts, which would count it in
	}
	if err != nil {
		return err
	}
	n.bus, err = bus.Open(ctx, bus.Options{
		Cluster: c.Cluster, Node: c.Node, Dir: n.path(natsName), Listen: c.Listen, Advertise: c.Advertise, Peers: c.Peers,
		QueryOnly: c.QueryOnly, URL: c.NATSURL, SystemURL: c.NATSSystemURL, Synced: c.NATSSynced, Logger: n.log,
		Credentials: bus.Credentials{Token: c.TokenFile, Cert: c.CertFile, Key: c.KeyFile, CA: c.CAFile},
	})
	if err != nil {
		return err
	}
	n.layouts = layout.NewStore(n.bus.JS, c.Cluster, n.path(layoutName), known, n.layoutChanged)
	if known == nil || known.Members[c.Node] != n.member() {
		n.log.Info("waiting for a quorum of the cluster")
		if err := n.layouts.Update(ctx, n.firstLayout(), n.addSelf); err != nil {
			return err
		}
	}
	n.layouts.Pin()
	n.id, n.peers.started = n.layout().ID, time.Now()
	for shard := range n.layout().Logs {
		n.producers = append(n.producers, newProducer(n, shard))
		n.relays = append(n.relays, &relay{node: n, shard: shard, wake: newSignal()})
	}
	if err := vfs.RemoveAll(n.fs, n.path(outgoingName)); err != nil {
		return err
	}
	if n.outbox, err = openOutbox(n); err != nil {
		return err
	}
	if n.service, err = n.bus.Serve(n.ctx, n.subject("call", c.Node), n.serve); err != nil {
		return err
	}
	if err := errors.Join(n.listenToPeers(), n.listenToResults(), n.listenToProducers(), n.answerPolls()); err != nil {
		return err
	}
	for shard, p := range n.producers {
		n.workers.Go(p.run)
		n.workers.Go(n.relays[shard].run)
	}
	n.jobs.Start()
	n.workers.Go(n.jobs.Wait)
	return nil
}

// addJobs has each job run as soon as the node has started.
func (n *Node) addJobs() {
	n.jobs = sched.New(n.ctx, n.log)
	add := func(name string, interval time.Duration, work func()) *sched.Job {
		j := n.addJob(n.jobs, name, interval, work)
		j.Trigger()
		return j
	}
	n.reconcileJob = add("reconciling replicas", time.Second, n.reconcile)
	n.beatJob = add("the heartbeat", beatInterval, n.beat)
	n.refreshJob = add("refreshing the layout", 5*time.Second, n.refresh)
	add("coordination", beatInterval/2, n.coordinate)
	add("expiring snapshots", time.Minute, n.expireOffers)
	add("forwarding hinted writes", time.Second, func() { n.outbox.forward() })
}

func (n *Node) firstLayout() *layout.Layout {
	c := &n.config
	l := &layout.Layout{ID: rand.Text()[:10], Precision: c.Precision, Replicas: c.Replicas, Founders: c.Founders, StreamReplicas: 1}
	if n.bus.Clustered() {
		// A log wants three replicas even where the points have fewer. JetStream allows five.
		if l.StreamReplicas = min(max(3, c.Replicas), 5); n.bus.Embedded() {
			l.StreamReplicas = min(l.StreamReplicas, c.Founders)
		}
	}
	l.Logs = slices.Repeat([]layout.Log{{Epoch: 1}}, c.Shards)
	return l
}

// member is this node as the layout should have it.
func (n *Node) member() layout.Member {
	return layout.Member{QueryOnly: n.config.QueryOnly, Knows: wire.Version}
}

// checkMembership says why this node cannot be a member as it is configured.
func (n *Node) checkMembership(l *layout.Layout) error {
	me := n.config.Node
	if l.Members[me].Left {
		return fmt.Errorf("%w: %s has left the cluster; start a new node with another name and an empty folder", tsink.ErrInvalid, me)
	}
	if n.config.QueryOnly && (slices.Contains(l.Ring, me) || slices.Contains(l.Next, me)) {
		return fmt.Errorf("%w: %s owns shards, so it cannot be query-only", tsink.ErrInvalid, me)
	}
	return nil
}

// addSelf makes this node a member, and forms the ring if it is the last founder.
func (n *Node) addSelf(l *layout.Layout) error {
	if err := n.checkMembership(l); err != nil {
		return err
	}
	l.Members[n.config.Node] = n.member()
	if stores := storing(l); len(l.Ring) == 0 && len(stores) >= l.Founders {
		l.Ring = stores
	}
	return nil
}

// storing returns the members that can hold shards, sorted.
func storing(l *layout.Layout) (nodes []string) {
	for _, name := range slices.Sorted(maps.Keys(l.Members)) {
		if l.Members[name].Stores() {
			nodes = append(nodes, name)
		}
	}
	return nodes
}

func (n *Node) layout() *layout.Layout { return n.layouts.Current() }

func (n *Node) layoutChanged() {
	n.reconcileJob.Trigger()
	n.beatJob.Trigger()
}

func (n *Node) refresh() {
	err := n.layouts.Refresh(n.ctx)
	if errors.Is(err, layout.ErrForeign) || errors.Is(err, tsink.ErrVersion) {
		if n.fault.Swap(&err) == nil {
			n.log.Error("this node cannot serve", "err", err)
		}
	}
}

// update changes the layout, by compare-and-set.
func (n *Node) update(ctx context.Context, change func(*layout.Layout) error) error {
	if err := n.usable(); err != nil {
		return err
	}
	ctx, cancel := n.bound(ctx)
	defer cancel()
	return n.layouts.Update(ctx, nil, change)
}

// bound gives a call the node's time-out, and ends it when the node closes.
func (n *Node) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, n.config.Timeout)
	stop := context.AfterFunc(n.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

func (n *Node) usable() error {
	if err := n.fault.Load(); err != nil {
		return fmt.Errorf("%w: %w", tsink.ErrUnhealthy, *err)
	} else if n.ctx.Err() != nil {
		return tsink.ErrClosed
	} else if n.layout().Members[n.config.Node].Left {
		return unavailable("%s has left the cluster, and can be stopped", n.config.Node)
	}
	return nil
}

// subject returns a NATS subject of this cluster. The ID keeps a stranger of the same name out.
func (n *Node) subject(kind string, tokens ...any) string {
	s := n.config.Cluster + "." + n.id + "." + kind
	for _, t := range tokens {
		s += "." + fmt.Sprint(t)
	}
	return s
}

// Precision returns the unit of the cluster's timestamps.
func (n *Node) Precision() tsink.Precision { return n.layout().Precision }

// Close stops the node, which stays a member. Calls under way fail. Further calls do nothing.
func (n *Node) Close() (err error) {
	n.closing.Do(func() {
		n.cancel()
		if n.service != nil {
			n.service.Close()
		}
		n.workers.Wait()
		for _, r := range n.held() {
			err = errors.Join(err, r.closeEngine())
		}
		if n.outbox != nil {
			err = errors.Join(err, n.outbox.close())
		}
		if n.bus != nil {
			n.bus.Close()
		}
		if n.lock != nil {
			err = errors.Join(err, n.lock.Close())
		}
	})
	return err
}
