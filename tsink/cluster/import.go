package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
)

const (
	importRecords = "cluster/import/"
	importPoints  = 1 << 16
)

// ImportReport says how far an import is.
type ImportReport struct {
	Points  int64 `json:"points"`
	Refused int64 `json:"refused"` // for their age or type
	Done    bool  `json:"done"`
}

type importProgress struct {
	ImportReport
	Store  int    `json:"store"`
	Cursor string `json:"cursor"`
}

// Import writes all that a single-node store or a cluster's snapshot holds into the cluster,
// with its rollup policies and those records that the cluster lacks. The store must be closed,
// and is not changed. Progress is kept in the cluster under this node's name and the path:
// after an error the same call goes on, and once it is done it does nothing.
func (n *Node) Import(ctx context.Context, dir string) (ImportReport, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return ImportReport{}, err
	}
	name := importRecords + n.config.Node + ":" + strings.ToValidUTF8(dir, "?")
	var p importProgress
	if _ = json.Unmarshal(n.Record(name), &p); p.Done { // zero if there is none
		return p.ImportReport, nil
	}
	save := func() error {
		return n.updateRecord(ctx, name, func([]byte) ([]byte, error) { return json.Marshal(p) })
	}
	stores, err := n.importManifest(ctx, dir)
	for err == nil && p.Store < len(stores) {
		err = n.importStore(ctx, stores[p.Store], &p, save)
	}
	if p.Done = err == nil; p.Done {
		err = save()
	}
	if err != nil {
		return p.ImportReport, fmt.Errorf("import %s: %w", dir, err)
	}
	return p.ImportReport, nil
}

// importManifest returns the stores in dir, and takes in a snapshot's records.
func (n *Node) importManifest(ctx context.Context, dir string) (stores []string, err error) {
	file := filepath.Join(dir, manifestName)
	data, err := vfs.ReadFile(n.fs, file)
	if errors.Is(err, fs.ErrNotExist) {
		return []string{dir}, nil
	} else if err != nil {
		return nil, err
	}
	var m manifest
	if err := wire.SnapshotFile.Unmarshal(file, data, &m); err != nil {
		return nil, err
	} else if m.Shards < 1 || m.Shards > layout.MaxShards {
		return nil, binio.Corrupt(file, -1, "it names %d shards", m.Shards)
	}
	for at := range m.Shards {
		stores = append(stores, filepath.Join(dir, shardName(at)))
	}
	return stores, n.update(ctx, func(l *layout.Layout) error {
		for name, value := range m.Records {
			if l.Records[name] == nil && !strings.HasPrefix(name, importRecords) {
				l.Records[name] = value
			}
		}
		return nil
	})
}

func (n *Node) importStore(ctx context.Context, dir string, p *importProgress, save func() error) (err error) {
	db, err := tsink.Open(dir, tsink.ReadOnly(), tsink.WithPrecision(n.Precision()))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	for _, policy := range db.Rollups() {
		if err := n.AddRollup(ctx, policy); err != nil {
			return err
		}
	}
	for saved := time.Now(); ; {
		page, err := db.Page(ctx, shard.Everything(tsink.Range{}), p.Cursor, importPoints)
		if err == nil {
			err = n.importPage(WithRequest(ctx, Request{Consistency: Quorum}), page, &p.ImportReport)
		}
		if err != nil {
			return err
		}
		if p.Cursor = page.Next; page.Next == "" {
			p.Store++
			return nil
		}
		if time.Since(saved) > 2*time.Second {
			if err := save(); err != nil {
				return err
			}
			saved = time.Now()
		}
	}
}

func (n *Node) importPage(ctx context.Context, page tsink.Page, report *ImportReport) error {
	var rows []tsink.Row
	var size int64
	flush := func() error {
		result, err := n.InsertWithResult(ctx, rows)
		if refusal.Failed(err) {
			return err
		}
		report.Points += int64(result.Stored)
		report.Refused += int64(len(result.Refused))
		rows, size = rows[:0], 0
		return nil
	}
	for _, s := range page.Series {
		name := len(wire.AppendName(nil, s.Identity))
		for i, t := range s.Timestamps {
			rows = append(rows, tsink.Row{Metric: s.Metric, Labels: s.Labels, Timestamp: t, Value: s.Value(i)})
			_, blob := wire.Split(rows[len(rows)-1].Value)
			if size += int64(name + len(blob) + 24); size > min(entryBytes, n.config.LogBytes/8) {
				if err := flush(); err != nil {
					return err
				}
			}
		}
	}
	return flush()
}
