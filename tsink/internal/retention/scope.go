package retention

import (
	"cmp"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/index"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
)

// scopeSeries finds the series of scopes, each once, and remembers its first error.
type scopeSeries struct {
	index *index.Index
	found map[string]*roaring64.Bitmap
	err   error
}

// find returns nil for all series.
func (s *scopeSeries) find(scope manifest.Scope) *roaring64.Bitmap {
	if scope.Label == "" && scope.Match == "" && len(scope.Except) == 0 {
		return nil
	}
	key := fmt.Sprintf("%q", []any{scope.Match, scope.Except, scope.Label, scope.Value})
	if s.found[key] == nil {
		ids, err := s.lookUp(scope)
		s.err = cmp.Or(s.err, err)
		if err != nil {
			return roaring64.New()
		}
		if s.found == nil {
			s.found = make(map[string]*roaring64.Bitmap)
		}
		s.found[key] = ids
	}
	return s.found[key]
}

func (s *scopeSeries) lookUp(scope manifest.Scope) (*roaring64.Bitmap, error) {
	if scope.Label != "" {
		lookup, err := s.index.Matching([]registry.Matcher{{Name: scope.Label, Value: scope.Value}})
		if err != nil {
			return nil, err
		}
		return lookup()
	}
	var ids *roaring64.Bitmap
	for _, text := range append([]string{cmp.Or(scope.Match, "{}")}, scope.Except...) {
		selector, err := index.ParseSelector(text)
		if err != nil {
			return nil, err
		}
		matched, err := s.index.Select(selector)
		if err != nil {
			return nil, err
		} else if ids == nil {
			ids = matched
		} else {
			ids.AndNot(matched)
		}
	}
	return ids, nil
}
