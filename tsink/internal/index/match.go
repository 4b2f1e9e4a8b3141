package index

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// ReservedPrefix starts the metrics in which the server and the cluster keep their own state.
const ReservedPrefix = "__tsink_"

var reservedSeries = sync.OnceValues(func() (*registry.Selector, error) {
	return compile([]registry.Matcher{{Name: registry.MetricLabel, Op: registry.Regexp, Value: ReservedPrefix + ".*"}})
})

func compile(matchers []registry.Matcher) (*registry.Selector, error) {
	s, err := registry.Compile(matchers)
	return s, invalid(err)
}

func invalid(err error) error {
	if err != nil && !errors.Is(err, errs.ErrInvalid) {
		return errs.Invalid("%w", err)
	}
	return err
}

// ParseSelector compiles the text of a selector.
func ParseSelector(text string) (*registry.Selector, error) {
	matchers, err := registry.ParseSelector(text)
	if err != nil {
		return nil, err
	}
	return compile(matchers)
}

// Lookup finds some series as they are when it is called. The caller owns the set.
type Lookup func() (*roaring64.Bitmap, error)

// Matching checks matchers, and returns the lookup of their series. Reserved metrics are left
// out unless a matcher asks for them by their prefix.
func (x *Index) Matching(matchers []registry.Matcher) (Lookup, error) {
	selector, err := compile(matchers)
	explicit := slices.ContainsFunc(matchers, func(m registry.Matcher) bool {
		return m.Name == registry.MetricLabel && (m.Op == registry.Equal || m.Op == registry.Regexp && strings.HasPrefix(m.Value, ReservedPrefix))
	})
	return func() (*roaring64.Bitmap, error) {
		ids, err := x.Select(selector)
		if err != nil || explicit || ids.IsEmpty() {
			return ids, err
		}
		reserved, err := reservedSeries()
		if err != nil {
			return nil, err
		}
		hidden, err := x.Select(reserved)
		if err == nil {
			ids.AndNot(hidden)
		}
		return ids, err
	}, err
}

// Exactly returns the lookup of the series with these labels and no others.
func (x *Index) Exactly(id registry.Identity) Lookup {
	return func() (*roaring64.Bitmap, error) {
		ids := roaring64.New()
		n, ok, err := x.Find(id)
		if ok {
			ids.Add(n)
		}
		return ids, err
	}
}

// All is the Lookup of every series, reserved ones too.
func (x *Index) All() (*roaring64.Bitmap, error) {
	everything, err := compile(nil)
	if err != nil {
		return nil, err
	}
	return x.Select(everything)
}
