package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/settings"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/server"
)

// nodeSettings are the flags of serve that make it a node of a cluster.
type nodeSettings struct {
	Cluster struct {
		Node      string   `key:"node" help:"this node's name; turns clustering on"`
		Name      string   `key:"name" default:"tsink" help:"the cluster's name"`
		Listen    string   `key:"listen" default:"127.0.0.1:6222" help:"address for peers"`
		Advertise string   `key:"advertise" help:"address at which peers reach this node, if that is another"`
		Peers     []string `key:"peers" help:"addresses of the founding nodes, this one included (repeatable, or with commas)"`
		QueryOnly bool     `key:"query-only" help:"take requests, but hold no shards"`

		NATSURL       string `key:"nats-url" help:"use this NATS in place of the embedded one"`
		NATSSystemURL string `key:"nats-system-url" help:"its system account, to check that it syncs on every write"`
		NATSSynced    bool   `key:"nats-synced" help:"take it on trust that it does"`

		TokenFile string `key:"token-file" help:"file of tokens that the nodes share; the first is presented"`
		CertFile  string `key:"cert-file" help:"this node's PEM certificate, in place of a token"`
		KeyFile   string `key:"key-file" help:"its PEM key"`
		CAFile    string `key:"ca-file" help:"PEM authorities that sign the cluster's nodes, and nothing else"`

		Shards   int `key:"shards" default:"16" check:"positive" help:"shards of a new cluster"`
		Replicas int `key:"replicas" help:"copies of each shard in a new cluster (default: 3, or as many as it has nodes)"`
		Founders int `key:"founders" help:"nodes that a new cluster waits for (default: as many as peers, or as replicas)"`

		Consistency   string        `key:"consistency" default:"quorum" help:"of writes that name none: one, quorum or all"`
		Timeout       time.Duration `key:"timeout" default:"15s" check:"positive" help:"how long to wait for a shard that does not answer"`
		KeyWindow     time.Duration `key:"key-window" default:"1h" check:"positive" help:"how long an idempotency key is remembered"`
		LogSize       settings.Size `key:"log-size" default:"256MiB" check:"positive" help:"largest size of a shard's log"`
		LogGrace      time.Duration `key:"log-grace" default:"10m" check:"positive" help:"how long the log is kept for a silent owner"`
		OutboxSize    settings.Size `key:"outbox-size" default:"256MiB" check:"positive" help:"most bytes of hinted writes"`
		CopyRate      settings.Size `key:"copy-rate" default:"64MiB" check:"positive" help:"bytes a second at which shards are copied"`
		CheckInterval time.Duration `key:"check-interval" default:"30s" check:"positive" help:"how often a shard's owners compare a window of time"`
		CheckRate     int64         `key:"check-rate" default:"5000000" check:"positive" help:"points a second to read for that"`
		Import        string        `key:"import" help:"folder of a single-node store or a cluster's snapshot to bring in, once"`
	} `key:"cluster"`
}

func nodeFlags(cmd *cobra.Command) *nodeSettings {
	n := new(nodeSettings)
	settings.Defaults(n)
	settings.Bind(cmd.Flags(), n)
	return n
}

var singleOnly = []string{"replica", "log-dir", "log-retention", "series-limit", "disk-limit"}

// wanted reports whether to run as a node, and refuses flags that would have no effect.
func (n *nodeSettings) wanted(cmd *cobra.Command) (on bool, err error) {
	on = n.Cluster.Node != ""
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if !f.Changed {
			return
		}
		switch first, _, _ := strings.Cut(f.Name, "-"); {
		case first == "cluster" && !on:
			err = misuse("--%s needs --cluster-node", f.Name)
		case on && (first == "tier" || first == "sync" || slices.Contains(singleOnly, f.Name)):
			err = misuse("--%s is not supported in a cluster", f.Name)
		}
	})
	if bad := settings.Check(n); bad != nil {
		err = misuse("%w", bad)
	}
	return on, err
}

func (n *nodeSettings) config(cmd *cobra.Command, s *store, log *slog.Logger) cluster.Config {
	c := &n.Cluster
	budget, _ := units.ParseSize(cmp.Or(cmd.Flags().Lookup("memory-budget").Value.String(), "0")) // it was parsed when it was set
	return cluster.Config{
		Node: c.Node, Cluster: c.Name, QueryOnly: c.QueryOnly, Listen: c.Listen, Advertise: c.Advertise,
		Peers:   strings.Fields(strings.ReplaceAll(strings.Join(c.Peers, " "), ",", " ")),
		NATSURL: c.NATSURL, NATSSystemURL: c.NATSSystemURL, NATSSynced: c.NATSSynced,
		TokenFile: c.TokenFile, CertFile: c.CertFile, KeyFile: c.KeyFile, CAFile: c.CAFile,
		Shards: c.Shards, Replicas: c.Replicas, Founders: c.Founders, Precision: precisions[cmd.Flags().Lookup("precision").Value.String()],
		Engine: s.options, MemoryBudget: budget, Logger: log,
		Consistency: cluster.Consistency(c.Consistency), Timeout: c.Timeout, KeyWindow: c.KeyWindow,
		LogBytes: int64(c.LogSize), LogGrace: c.LogGrace, OutboxBytes: int64(c.OutboxSize), CopyRate: int64(c.CopyRate),
		CheckInterval: c.CheckInterval, CheckRate: c.CheckRate,
	}
}

func (n *nodeSettings) serve(cmd *cobra.Command, s *store, config server.Config) (err error) {
	if s.dir == "" {
		return misuse("name the node's folder with -d")
	}
	wanted := n.config(cmd, s, config.Logger)
	opened, err := cluster.Open(cmd.Context(), s.dir, wanted)
	if err != nil {
		return err
	}
	var importing sync.WaitGroup
	ctx, cancel := context.WithCancel(cmd.Context())
	defer func() {
		cancel()
		importing.Wait()
		err = errors.Join(err, opened.Close())
	}()
	if cmd.Flags().Lookup("precision").Value.String() != "" && opened.Precision() != wanted.Precision {
		return misuse("the cluster counts %s, not %s", opened.Precision(), wanted.Precision)
	}
	store := node{opened, wanted.Node}
	if config.State = store; n.Cluster.Import != "" {
		importing.Go(func() { store.bringIn(ctx, n.Cluster.Import, config.Logger) })
	}
	return serve(cmd, store, config)
}

// node is a cluster's node as the server knows it, so that neither module needs the other.
type node struct {
	*cluster.Node
	name string
}

var _ interface {
	server.Cluster
	server.Admin
	server.Monitor
	server.Rollups
	server.Aggregator
	server.State
} = node{}

func (n node) NodeName() string                  { return n.name }
func (n node) ClusterStatus() any                { return n.Status() }
func (node) Missing(ctx context.Context) []error { return cluster.Missing(ctx) }

func (node) Begin(ctx context.Context, c server.Choices) context.Context {
	return cluster.WithRequest(ctx, cluster.Request{
		Consistency: cluster.Consistency(c.Consistency), Key: c.Key, Eventual: c.Eventual, AllowPartial: c.AllowPartial,
	})
}

func (n node) RepairCluster(ctx context.Context, trust string, renewLogs bool) (any, error) {
	return n.Repair(ctx, cluster.RepairOptions{Trust: trust, RenewLogs: renewLogs})
}

// The server's documents are records that start with their version.
const documentPrefix = "server/"

func splitDocument(record []byte) (data []byte, version uint64) {
	if version, size := binary.Uvarint(record); size > 0 {
		return record[size:], version
	}
	return nil, 0
}

func (n node) Load(_ context.Context, key string) ([]byte, uint64, error) {
	data, version := splitDocument(n.Record(documentPrefix + key))
	return slices.Clone(data), version, nil
}

func (n node) Swap(ctx context.Context, key string, data []byte, version uint64) (uint64, error) {
	next := append(binary.AppendUvarint(nil, version+1), data...)
	return version + 1, n.UpdateRecord(ctx, documentPrefix+key, func(old []byte) ([]byte, error) {
		// The same bytes are those of an attempt whose acknowledgement was lost.
		if _, present := splitDocument(old); present != version && !slices.Equal(old, next) {
			return nil, server.ErrConflict
		}
		return next, nil
	})
}

// bringIn imports a folder, waiting out what a retry can cure.
func (n node) bringIn(ctx context.Context, dir string, log *slog.Logger) {
	for ctx.Err() == nil {
		report, err := n.Import(ctx, dir)
		if err == nil {
			err = server.CopyState(ctx, n, stateIn(dir))
		}
		if err == nil {
			log.Info("imported", "folder", dir, "points", report.Points, "refused", report.Refused)
			return
		} else if !errors.Is(err, tsink.ErrUnavailable) && !errors.Is(err, tsink.ErrOverloaded) && ctx.Err() == nil {
			log.Error("the import has failed", "err", err)
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
}
