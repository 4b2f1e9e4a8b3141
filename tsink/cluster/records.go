package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
)

// Record returns a small document that all nodes share, such as the tenants or the service
// accounts, or nil. It does no I/O, and follows other nodes' changes within about a second.
// The caller must not change the slice.
func (n *Node) Record(name string) []byte { return n.layout().Records[name] }

// UpdateRecord replaces a record by compare-and-set: change runs again if another came
// first. An empty result removes it. All records together must stay under 600 KiB.
// Names that start with "cluster/" are the cluster's own.
func (n *Node) UpdateRecord(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	if name == "" || !utf8.ValidString(name) || strings.HasPrefix(name, "cluster/") {
		return refuse("the name of record %.70q is empty, not UTF-8, or starts with cluster/", name)
	}
	return n.updateRecord(ctx, name, change)
}

func (n *Node) updateRecord(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	return n.update(ctx, func(l *layout.Layout) error {
		value, err := change(l.Records[name])
		if l.Records[name] = value; len(value) == 0 {
			delete(l.Records, name)
		}
		return err
	})
}

const rollupsRecord = "cluster/rollups"

// storedRollup is a policy as the record holds it.
type storedRollup struct {
	Name       string        `json:"name"`
	Selector   string        `json:"selector"`
	Resolution time.Duration `json:"resolution_ns"`
	Funcs      []string      `json:"funcs"`
	Retention  time.Duration `json:"retention_ns"`
}

func encodeRollups(policies []tsink.Rollup) ([]byte, error) {
	stored := make([]storedRollup, len(policies))
	for i, p := range policies {
		stored[i] = storedRollup{Name: p.Name, Selector: p.Selector, Resolution: p.Resolution, Retention: p.Retention}
		for _, f := range p.Funcs {
			stored[i].Funcs = append(stored[i].Funcs, f.String())
		}
	}
	return json.Marshal(stored)
}

func parseRollups(record []byte) (policies []tsink.Rollup) {
	var stored []storedRollup
	_ = json.Unmarshal(record, &stored) // empty if there is none; the layout has a checksum
	for _, s := range stored {
		p := tsink.Rollup{Name: s.Name, Selector: s.Selector, Resolution: s.Resolution, Retention: s.Retention}
		for _, name := range s.Funcs {
			f, _ := tsink.ParseFunc(name) // or the engine refuses the policy
			p.Funcs = append(p.Funcs, f)
		}
		policies = append(policies, p)
	}
	return policies
}

// Rollups returns the cluster's policies.
func (n *Node) Rollups() []tsink.Rollup { return parseRollups(n.Record(rollupsRecord)) }

// AddRollup stores a policy as tsink.DB.AddRollup does. Every replica then takes it up.
func (n *Node) AddRollup(ctx context.Context, policy tsink.Rollup) error {
	return n.editRollups(ctx, func(db *tsink.DB) error { return db.AddRollup(ctx, policy) })
}

// DropRollup removes a policy, and then its buckets from every replica.
func (n *Node) DropRollup(ctx context.Context, name string) error {
	return n.editRollups(ctx, func(db *tsink.DB) error { return db.DropRollup(ctx, name) })
}

// editRollups tries an edit on an empty engine, so that none is stored that a replica refuses.
func (n *Node) editRollups(ctx context.Context, edit func(*tsink.DB) error) error {
	return n.updateRecord(ctx, rollupsRecord, func(old []byte) (record []byte, err error) {
		db, err := n.scratch()
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		if err := setRollups(ctx, db, parseRollups(old)); err != nil {
			return nil, err
		}
		if err := edit(db); err != nil {
			return nil, err
		}
		return encodeRollups(db.Rollups())
	})
}

func setRollups(ctx context.Context, db *tsink.DB, wanted []tsink.Rollup) (err error) {
	among := func(list []tsink.Rollup, p tsink.Rollup) bool {
		return slices.ContainsFunc(list, func(o tsink.Rollup) bool { return reflect.DeepEqual(o, p) })
	}
	present := db.Rollups()
	for _, p := range present {
		if !among(wanted, p) {
			err = errors.Join(err, db.DropRollup(ctx, p.Name))
		}
	}
	for _, p := range wanted {
		if !among(present, p) {
			err = errors.Join(err, db.AddRollup(ctx, p))
		}
	}
	return err
}
