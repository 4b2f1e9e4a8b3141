package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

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

// SelectRollups streams the buckets whose raw points have expired, as tsink.DB.SelectRollups does.
func (n *Node) SelectRollups(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return stream(func(visit func(*tsink.Series) error) error {
		if err := cmp.Or(n.usable(), checkQuery(q), ctx.Err()); err != nil {
			return err
		}
		var renamed tsink.Series
		for _, suffix := range rollupSuffixes(n.Rollups()) {
			err := n.gather(ctx, call{Verb: verbRollups, Name: suffix, Query: wireQuery{q}}, func(s *tsink.Series) error {
				renamed = *s
				renamed.Metric += suffix
				return visit(&renamed)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// rollupSuffix is what an engine's SelectRollups adds to a metric.
func rollupSuffix(p tsink.Rollup, f tsink.Func) string { return ":" + p.Name + ":" + f.String() }

func rollupSuffixes(policies []tsink.Rollup) (suffixes []string) {
	for _, p := range policies {
		for _, f := range p.Funcs {
			suffixes = append(suffixes, rollupSuffix(p, f))
		}
	}
	return suffixes
}

// answerRollups visits the series of one function of one rollup. They go without the suffix, so
// that the caller can merge and resume them by the names that q matches.
func answerRollups(ctx context.Context, db *tsink.DB, q tsink.Query, suffix string, visit func(*tsink.Series) error) error {
	// A rollup's name may have colons, so one suffix may end in another. The longest counts.
	longer := slices.DeleteFunc(rollupSuffixes(db.Rollups()), func(s string) bool { return s == suffix || !strings.HasSuffix(s, suffix) })
	var renamed tsink.Series
	return drain(db.SelectRollups(ctx, q), func(s *tsink.Series) error {
		metric, ok := strings.CutSuffix(s.Metric, suffix)
		if !ok || slices.ContainsFunc(longer, func(l string) bool { return strings.HasSuffix(s.Metric, l) }) {
			return nil
		}
		renamed = *s
		renamed.Metric = metric
		return visit(&renamed)
	})
}
