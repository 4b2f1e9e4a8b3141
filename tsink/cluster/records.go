package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
)

// Record returns a small document that all nodes share, such as the tenants or the service
// accounts, or nil. It does no I/O, and follows other nodes' changes within about a second.
// The caller must not change the slice.
func (n *Node) Record(name string) []byte { return n.layout().Records[name] }

// UpdateRecord replaces a record by compare-and-set: change runs again if another came
// first. An empty result removes it. All records together must stay under 600 KiB.
func (n *Node) UpdateRecord(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	return n.update(ctx, func(l *layout.Layout) error {
		value, err := change(l.Records[name])
		if l.Records[name] = value; len(value) == 0 {
			delete(l.Records, name)
		}
		return err
	})
}

const rollupsRecord = "cluster/rollups"

func parseRollups(record []byte) (policies []tsink.Rollup) {
	_ = json.Unmarshal(record, &policies) // empty if there is none; the layout has a checksum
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
	return n.UpdateRecord(ctx, rollupsRecord, func(old []byte) (record []byte, err error) {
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
		return json.Marshal(db.Rollups())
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
