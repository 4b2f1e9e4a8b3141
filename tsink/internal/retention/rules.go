// Package retention decides what has expired, and is the only package that expires anything.
//
// Reads and writes apply Rules at once and exactly, which loses nothing. Making that permanent is
// up to Plan, a pure function that weighs age, the disk limit and the grace period, and asks every
// Hold. An Expirer carries its plans out, and records Horizons, so that a rollup knows which of its
// buckets have lost their raw points.
package retention

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// Policy holds the rules in force. It is safe for concurrent use.
type Policy struct {
	rules    atomic.Pointer[Rules]
	horizons atomic.Pointer[Horizons]
}

// Rules say how long each series is kept. They are immutable. The zero Rules keep all.
type Rules struct {
	unit      timebase.Unit
	base      []config.Rule // the last is the default
	selectors []*registry.Selector
	// Of all series; 0 is for ever.
	shortest, longest time.Duration

	// caps bound the age of points and buckets by the value of a label.
	label string
	caps  map[string]time.Duration
}

// NewPolicy returns the policy of a store.
func NewPolicy(cfg *config.Config) (*Policy, error) {
	r := &Rules{unit: cfg.Unit, base: append(slices.Clone(cfg.Rules), config.Rule{Keep: cfg.Retention}), shortest: cfg.Retention, longest: cfg.Retention}
	for _, rule := range cfg.Rules {
		selector, err := index.ParseSelector(rule.Selector)
		if err != nil {
			return nil, err
		}
		r.selectors, r.shortest = append(r.selectors, selector), shorter(r.shortest, rule.Keep)
		if r.longest == shorter(r.longest, rule.Keep) {
			r.longest = rule.Keep
		}
	}
	p := new(Policy)
	p.rules.Store(r)
	return p, nil
}

// shorter returns the shorter of two retentions, of which 0 is for ever.
func shorter(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// Rules returns those in force.
func (p *Policy) Rules() *Rules { return p.rules.Load() }

// SetCaps replaces the bounds by the value of a label.
func (p *Policy) SetCaps(label string, caps map[string]time.Duration) error {
	if label == "" || label == registry.MetricLabel {
		return errs.Invalid("%q is no label to set a retention by", label)
	}
	r := *p.Rules()
	r.label, r.caps, r.shortest = label, make(map[string]time.Duration), 0
	for _, rule := range r.base {
		r.shortest = shorter(r.shortest, rule.Keep)
	}
	for value, keep := range caps {
		if keep < 0 {
			return errs.Invalid("the retention of %s=%q is negative", label, value)
		} else if keep > 0 {
			r.caps[value], r.shortest = keep, shorter(r.shortest, keep)
		}
	}
	p.rules.Store(&r)
	return nil
}

// Shortest returns the least time for which any series is kept, or 0 if all are for ever.
func (r *Rules) Shortest() time.Duration { return r.shortest }

// Uniform reports whether all series are kept equally long.
func (r *Rules) Uniform() bool { return r.shortest == r.longest }

// Keep returns how long the points of a series are kept.
func (r *Rules) Keep(id registry.Identity) time.Duration {
	if r.shortest == 0 {
		return 0
	}
	i := 0
	for i < len(r.selectors) && !r.selectors[i].Matches(id) {
		i++
	}
	return r.KeepBuckets(id, r.base[i].Keep)
}

// KeepBuckets returns how long a series is kept by a rollup that has its own retention.
func (r *Rules) KeepBuckets(id registry.Identity, own time.Duration) time.Duration {
	if len(r.caps) == 0 || strings.HasPrefix(id.Metric, index.ReservedPrefix) {
		return own
	}
	return shorter(own, r.caps[id.Labels.Get(r.label)])
}

// Strictest returns the oldest timestamp that every series keeps.
func (r *Rules) Strictest(now time.Time) int64 { return r.unit.Cutoff(now, r.shortest) }

// Loosest returns the oldest timestamp that any series keeps.
func (r *Rules) Loosest(now time.Time) int64 { return r.unit.Cutoff(now, r.longest) }

// BySelector returns the retentions other than the default, for people.
func (r *Rules) BySelector() (all map[string]time.Duration) {
	if len(r.selectors)+len(r.caps) == 0 {
		return nil
	}
	all = make(map[string]time.Duration)
	for _, rule := range slices.Backward(r.base[:len(r.selectors)]) {
		all[rule.Selector] = rule.Keep
	}
	for value, keep := range r.caps {
		all[fmt.Sprintf("{%s=%q}", r.label, value)] = keep
	}
	return all
}

// Rule is one reason for points of one tree to expire by age.
type Rule struct {
	// Key changes with whatever decides which points the rule takes.
	Key string
	manifest.Scope
	Keep time.Duration
}

// The keys of rules start with the tree's ID, and then one of these.
const baseKey, capKey = "=", "~"

// of returns the rules of the raw points if rollup is 0, and else those of a rollup that keeps
// its buckets for a time.
func (r *Rules) of(rollup uint64, keep time.Duration) (rules []Rule) {
	add := func(kind string, scope manifest.Scope, keep time.Duration) {
		if keep > 0 {
			text := fmt.Sprintf("%q %d", []any{scope.Match, scope.Except, scope.Label, scope.Value}, keep)
			rules = append(rules, Rule{Key: fmt.Sprintf("%d%s%x", rollup, kind, xxhash.Sum64String(text)), Scope: scope, Keep: keep})
		}
	}
	var earlier []string
	for i := 0; rollup == 0 && i < len(r.base); i++ {
		add(baseKey, manifest.Scope{Match: r.base[i].Selector, Except: slices.Clip(earlier)}, r.base[i].Keep)
		earlier = append(earlier, r.base[i].Selector)
	}
	add(baseKey, manifest.Scope{}, keep)
	for _, value := range slices.Sorted(maps.Keys(r.caps)) {
		add(capKey, manifest.Scope{Label: r.label, Value: value}, r.caps[value])
	}
	return rules
}
