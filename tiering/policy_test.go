package tiering

import (
	"math"
	"testing"

	"github.com/tsink/tsink-go/segfmt"
)

func TestPlanFollowsAge(t *testing.T) {
	usual := Policy{Now: 1000, WarmAfter: 100, ColdAfter: 400}
	for name, c := range map[string]struct {
		policy   Policy
		min, max int64
		in       Tier
		want     Action
	}{
		"fresh":               {usual, 950, 1000, Hot, Action{}},
		"at the edge":         {usual, 890, 900, Hot, Action{}},
		"past the edge":       {usual, 890, 899, Hot, Action{To: Warm}},
		"a little overdue":    {usual, 875, 1000, Hot, Action{}},
		"overdue":             {usual, 874, 1000, Hot, Action{Split: true, At: 900}},
		"across all tiers":    {usual, 0, 1000, Hot, Action{Split: true, At: 900}},
		"warm and cold":       {usual, 0, 899, Hot, Action{To: Warm, Split: true, At: 600}},
		"remote is not split": {usual, 0, 899, Warm, Action{To: Warm}},
		"straight to cold":    {usual, 0, 599, Hot, Action{To: Cold}},
		"never back":          {usual, 950, 1000, Cold, Action{To: Cold}},
		"no ages":             {Policy{Now: 1000}, math.MinInt64, 0, Hot, Action{}},
		"no overflow":         {Policy{Now: -5, WarmAfter: math.MaxInt64}, math.MinInt64, 0, Hot, Action{}},
	} {
		if got := c.policy.Plan(&segfmt.Manifest{MinTime: c.min, MaxTime: c.max}, c.in); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
