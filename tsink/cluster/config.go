package cluster

import (
	"cmp"
	"fmt"
	"log/slog"
	"regexp"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/internal/limits"
)

// Config describes a node. Only Node is required; a zero field takes its default.
type Config struct {
	// Node is the node's name, unique in the cluster and the same at every start.
	Node string
	// Cluster is the cluster's name, "tsink" by default. Clusters that share a NATS need their own.
	Cluster string
	// QueryOnly makes a node that takes requests but holds no shard and no stream.
	QueryOnly bool

	// Listen is the address for peers, 127.0.0.1:6222 by default, and Advertise the one at
	// which they reach it, if that is another. Peers are those of the founding nodes, this
	// one included. Without Peers or NATSURL the cluster is this node alone, for good.
	Listen, Advertise string
	Peers             []string

	// NATSURL names a NATS to use in place of the embedded one. It must sync on every write:
	// NATSSystemURL logs in to its system account to check that, or NATSSynced vouches for it.
	NATSURL, NATSSystemURL string
	NATSSynced             bool

	// Peers prove themselves by a shared token or by certificates of a cluster CA, which is
	// required beyond loopback. The files are read anew for each connection. TokenFile has
	// one token a line, of 32 characters or more; the first is presented and all are accepted.
	TokenFile                 string
	CertFile, KeyFile, CAFile string

	// These count only when the cluster is created. The first Founders nodes to start share
	// the shards; later ones wait for Join.
	Shards    int // 16
	Replicas  int // 3, or the number of founders if that is less
	Founders  int // as many as Peers; with NATSURL, as many as Replicas
	Precision tsink.Precision

	// Engine has options for the engine of every shard. Retention, the future limit and
	// KeyWindow must be the same on all nodes. The clock and the sync mode are the
	// cluster's; tiering, a log folder, and limits on series or disk are not supported.
	Engine []tsink.Option
	// MemoryBudget is shared by the node's engines; a quarter of the machine by default.
	MemoryBudget int64

	// Consistency is that of writes that name none; Quorum by default.
	Consistency Consistency
	// Timeout bounds the wait for a shard that does not answer; 15 seconds.
	Timeout time.Duration
	// KeyWindow is how long an idempotency key is remembered; an hour.
	KeyWindow time.Duration
	// LogBytes bounds a shard's stream and OutboxBytes the outbox; 256 MiB each. When one
	// is full, writes fail with tsink.ErrOverloaded.
	LogBytes, OutboxBytes int64
	// LogGrace is how long the log is kept for an owner that is silent; 10 minutes.
	LogGrace time.Duration
	// CopyRate bounds the bytes a second with which a node copies shards; 64 MiB.
	CopyRate int64
	// CheckInterval is how often the owners of a shard compare a window of time; 30 seconds.
	// CheckRate bounds the points a second that a node reads for it; 5 million.
	CheckInterval time.Duration
	CheckRate     int64

	// Logger gets what happens in the background. Nil is silent.
	Logger *slog.Logger
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)

func (c *Config) complete() error {
	c.Cluster, c.Listen = cmp.Or(c.Cluster, "tsink"), cmp.Or(c.Listen, "127.0.0.1:6222")
	if c.NATSURL == "" {
		c.Founders = cmp.Or(c.Founders, max(1, len(c.Peers)))
	}
	c.Shards, c.Replicas = cmp.Or(c.Shards, 16), cmp.Or(c.Replicas, min(3, cmp.Or(c.Founders, 3)))
	c.Founders = cmp.Or(c.Founders, c.Replicas)
	c.MemoryBudget = cmp.Or(c.MemoryBudget, limits.Memory()/4)
	c.Consistency = cmp.Or(c.Consistency, Quorum)
	c.Timeout, c.KeyWindow = cmp.Or(c.Timeout, 15*time.Second), cmp.Or(c.KeyWindow, time.Hour)
	c.LogBytes, c.OutboxBytes = cmp.Or(c.LogBytes, 256<<20), cmp.Or(c.OutboxBytes, 256<<20)
	c.LogGrace, c.CopyRate = cmp.Or(c.LogGrace, 10*time.Minute), cmp.Or(c.CopyRate, 64<<20)
	c.CheckInterval, c.CheckRate = cmp.Or(c.CheckInterval, 30*time.Second), cmp.Or(c.CheckRate, 5_000_000)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))

	var problem string
	switch {
	case !plainName.MatchString(c.Node) || !plainName.MatchString(c.Cluster):
		problem = fmt.Sprintf("the names of node %.70q and cluster %.70q must be 1 to 63 letters, digits, dashes and underscores", c.Node, c.Cluster)
	case c.Shards < 1 || c.Shards > layout.MaxShards:
		problem = fmt.Sprintf("there must be 1 to %d shards, not %d", layout.MaxShards, c.Shards)
	case c.Replicas < 1 || c.Replicas > c.Founders:
		problem = fmt.Sprintf("%d founding nodes cannot hold %d replicas", c.Founders, c.Replicas)
	case c.NATSURL != "" && len(c.Peers) > 0:
		problem = "peers are for the embedded NATS, and cannot go with a NATS URL"
	case c.NATSURL == "" && len(c.Peers) == 0 && (c.QueryOnly || c.Founders > 1):
		problem = "this node needs peers or a NATS URL"
	case c.Precision > tsink.Second:
		problem = "the precision is unknown"
	case min(c.MemoryBudget, c.OutboxBytes, c.CopyRate, c.CheckRate) < 0 || min(c.Timeout, c.KeyWindow, c.LogGrace, c.CheckInterval) < 0:
		problem = "a size, rate or duration is negative"
	case c.LogBytes < 1<<20:
		problem = "a shard's log needs at least 1 MiB"
	default:
		return c.Consistency.check()
	}
	return fmt.Errorf("%w: %s", tsink.ErrInvalid, problem)
}
