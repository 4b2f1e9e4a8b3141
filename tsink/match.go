package tsink

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
)

// reservedPrefix starts the metrics in which the server and the cluster keep their own state.
const reservedPrefix = "__tsink_"

var reservedSeries = sync.OnceValues(func() (*registry.Selector, error) {
	return compile([]Matcher{{Name: MetricLabel, Op: Regexp, Value: reservedPrefix + ".*"}})
})

func (q *Query) matchers() []Matcher {
	if q.Metric == "" {
		return q.Matchers
	}
	return append([]Matcher{{Name: MetricLabel, Op: Equal, Value: q.Metric}}, q.Matchers...)
}

func compile(matchers []Matcher) (*registry.Selector, error) {
	s, err := registry.Compile(matchers)
	if err != nil && !errors.Is(err, ErrInvalid) {
		err = fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return s, err
}

// matching checks matchers, and returns a function that finds their series. Reserved metrics
// are left out unless a matcher asks for them by that prefix.
func (db *DB) matching(matchers []Matcher) (func() (*roaring64.Bitmap, error), error) {
	selector, err := compile(matchers)
	settled := slices.ContainsFunc(matchers, func(m Matcher) bool {
		return m.Name == MetricLabel && (m.Op == Equal || m.Op == Regexp && strings.HasPrefix(m.Value, reservedPrefix))
	})
	return func() (*roaring64.Bitmap, error) {
		ids, err := db.registry.Select(selector)
		if err != nil || settled || ids.IsEmpty() {
			return ids, err
		}
		reserved, err := reservedSeries()
		if err != nil {
			return nil, err
		}
		hidden, err := db.registry.Select(reserved)
		if err == nil {
			ids.AndNot(hidden)
		}
		return ids, err
	}, err
}
