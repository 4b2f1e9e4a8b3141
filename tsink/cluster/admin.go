package cluster

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/parallel"
)

// onReplicas runs work for every replica of the cluster, a shard at a time.
func (n *Node) onReplicas(ctx context.Context, verb string, work func(node string, c call) error) error {
	s := sessionOf(ctx)
	shards, err := n.prepare(ctx, s, tsink.Query{})
	for i := 0; err == nil && i < len(shards); i++ {
		c := call{Verb: verb, Shard: shards[i]}
		c.Floor, _ = s.floor(c.Shard)
		owners := n.layout().Owners(c.Shard)
		err = parallel.Each(ctx, len(owners), len(owners), func(_ context.Context, i int) error { return work(owners[i], c) })
	}
	return err
}

// Compact compacts every replica, as tsink.DB.Compact does. It fails if one is not available.
func (n *Node) Compact(ctx context.Context) error {
	return n.onReplicas(ctx, verbCompact, func(node string, c call) error {
		if err := n.ask(ctx, node, c, nil); err != nil {
			return fmt.Errorf("compact shard %d on %s: %w", c.Shard, node, err)
		}
		return nil
	})
}

// verification is a tsink.VerifyReport as it travels.
type verification struct {
	Segments int      `json:"segments"`
	Series   int      `json:"series"`
	Chunks   int64    `json:"chunks"`
	Points   int64    `json:"points"`
	Bytes    int64    `json:"bytes"`
	Problems []string `json:"problems"`
}

func verify(ctx context.Context, db *tsink.DB) (verification, error) {
	r, err := db.Verify(ctx)
	v := verification{Segments: r.Segments, Series: r.Series, Chunks: r.Chunks, Points: r.Points, Bytes: r.Bytes}
	for _, p := range r.Problems {
		v.Problems, err = append(v.Problems, p.Error()), nil
	}
	return v, err
}

// Verify reads every replica back, as tsink.DB.Verify does, and adds the reports up. A
// replica found damaged is then copied anew from a peer.
func (n *Node) Verify(ctx context.Context) (report tsink.VerifyReport, err error) {
	var mu sync.Mutex
	err = n.onReplicas(ctx, verbVerify, func(node string, c call) error {
		var v verification
		if err := n.ask(ctx, node, c, &v); err != nil {
			v.Problems = []string{err.Error()}
		}
		mu.Lock()
		defer mu.Unlock()
		addUp(&report, &tsink.VerifyReport{Segments: v.Segments, Series: v.Series, Chunks: v.Chunks, Points: v.Points, Bytes: v.Bytes})
		for _, p := range v.Problems {
			report.Problems = append(report.Problems, fmt.Errorf("shard %d on %s: %s", c.Shard, node, p))
		}
		return ctx.Err()
	})
	return report, errors.Join(err, errors.Join(report.Problems...))
}

const manifestName = "cluster.snapshot"

// manifest completes a snapshot.
type manifest struct {
	Shards  int               `json:"shards"`
	Records map[string][]byte `json:"records"`
}

// Snapshot brings one replica of every shard, each an ordinary store, into the folder dest
// of this node, with every write acknowledged before the call. Import restores it. After
// an error, a call with the same dest goes on from where that one stopped.
func (n *Node) Snapshot(ctx context.Context, dest string) error {
	names, err := n.fs.List(dest)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range names {
		if ours, _ := filepath.Match("shard-[0-9][0-9][0-9][0-9]", name); !ours {
			return fmt.Errorf("snapshot to %s: %w: the folder holds %s", dest, fs.ErrExist, name)
		}
	}
	s := &session{}
	shards, err := n.prepare(ctx, s, tsink.Query{})
	for i := 0; err == nil && i < len(shards); i++ {
		err = n.readShard(ctx, s, call{Shard: shards[i]}, func(node string, c call) error {
			return n.snapshotShard(ctx, node, c, filepath.Join(dest, shardName(c.Shard)))
		})
	}
	if err != nil {
		return fmt.Errorf("snapshot to %s: %w", dest, err)
	}
	return vfs.Replace(n.fs, filepath.Join(dest, manifestName), wire.SnapshotFile.Marshal(manifest{len(shards), n.layout().Records}))
}

func (n *Node) snapshotShard(ctx context.Context, node string, c call, dest string) error {
	if node != n.config.Node {
		return n.fetchShard(ctx, node, c, dest, "", func(*offer, int64) {})
	}
	db, err := n.reach(ctx, c.Shard, c.Floor)
	if err == nil {
		err = vfs.RemoveAll(n.fs, dest)
	}
	if err != nil {
		return err
	}
	return db.Snapshot(ctx, dest)
}
