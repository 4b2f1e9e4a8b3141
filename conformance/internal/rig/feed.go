package rig

import (
	"slices"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// Feed reads the change feed, leaving out at most the first Skip of the changes that
// it still has. They must be the acknowledged writes and deletes, in order.
type Feed struct{ Skip uint64 }

// Do implements Step.
func (s Feed) Do(r *Rig) error {
	if r.Sync == tsink.NoLog {
		return nil
	}
	stats := r.DB.Stats()
	after := min(stats.Log.FeedStart+s.Skip, stats.Sequence)
	want := slices.DeleteFunc(slices.Clone(r.History), func(c tsink.Change) bool { return c.Sequence <= after })
	for got, err := range r.DB.Changes(ctx, tsink.Feed{After: after}) {
		switch {
		case err != nil:
			return err
		case len(want) == 0 || got.Sequence < want[0].Sequence:
			return broken("the feed has a change %d, which was never acknowledged", got.Sequence)
		case !r.same(got, want[0]):
			return broken("the feed has %+v, want %+v", got, want[0])
		}
		want = want[1:]
	}
	if len(want) > 0 {
		return broken("the feed ends before change %d", want[0].Sequence)
	}
	return nil
}

// same compares rows as they are, and deletes by what they choose.
func (r *Rig) same(a, b tsink.Change) bool {
	if a.Sequence != b.Sequence || (a.Delete == nil) != (b.Delete == nil) {
		return false
	} else if a.Delete != nil {
		return a.Delete.Range == b.Delete.Range && !slices.ContainsFunc(r.Visible, func(s model.Series) bool {
			return model.Matches(*a.Delete, s.Identity) != model.Matches(*b.Delete, s.Identity)
		})
	}
	return slices.EqualFunc(a.Rows, b.Rows, func(x, y tsink.Row) bool {
		return x.Timestamp == y.Timestamp && x.Value == y.Value && model.Identify(x).Compare(model.Identify(y)) == 0
	})
}
