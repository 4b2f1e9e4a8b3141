package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
)

// Equal reports whether two stores agree bit for bit, and in the order of their points.
func Equal(a, b Store) bool {
	return slices.EqualFunc(a, b, func(x, y Series) bool { return x.Compare(y.Identity) == 0 && slices.Equal(x.Points, y.Points) })
}

// Difference is one point on which two stores disagree. A missing value has no kind.
type Difference struct {
	Series    tsink.Identity
	Timestamp int64
	Want, Got tsink.Value
}

func (d Difference) String() string {
	switch {
	case d.Got.Kind() == 0:
		return fmt.Sprintf("%s at %d: %.40q is missing", d.Series, d.Timestamp, d.Want)
	case d.Want.Kind() == 0:
		return fmt.Sprintf("%s at %d: %.40q should not be there", d.Series, d.Timestamp, d.Got)
	}
	return fmt.Sprintf("%s at %d: got %s %.40q, want %s %.40q", d.Series, d.Timestamp, d.Got.Kind(), d.Got, d.Want.Kind(), d.Want)
}

// Differences lists the points on which got departs from want.
func Differences(want, got Store) (all []Difference) {
	for _, s := range want {
		values := byTime(got.Points(s.Identity))
		for _, p := range s.Points {
			if v := values[p.Timestamp]; v != p.Value {
				all = append(all, Difference{s.Identity, p.Timestamp, p.Value, v})
			}
		}
	}
	for _, s := range got {
		values := byTime(want.Points(s.Identity))
		for _, p := range s.Points {
			if _, ok := values[p.Timestamp]; !ok {
				all = append(all, Difference{Series: s.Identity, Timestamp: p.Timestamp, Got: p.Value})
			}
		}
	}
	return all
}

func byTime(points []tsink.Point) map[int64]tsink.Value {
	values := make(map[int64]tsink.Value, len(points))
	for _, p := range points {
		values[p.Timestamp] = p.Value
	}
	return values
}

// Compare returns nil if the stores are Equal, and otherwise says how they differ.
func Compare(want, got Store) error {
	if Equal(want, got) {
		return nil
	}
	all := Differences(want, got)
	if len(all) == 0 {
		return fmt.Errorf("the right points, but repeated or out of order:\n\tgot  %v\n\twant %v", got, want)
	}
	var b strings.Builder
	for _, d := range all[:min(len(all), 6)] {
		fmt.Fprintf(&b, "\n\t%s", d)
	}
	return fmt.Errorf("%d points differ:%s", len(all), b.String())
}
